"""A Kubernetes of one node. `scripts/test-cluster` gives it network, mount and PID namespaces of its own."""

import json
import os
import shutil
from pathlib import Path

from harness import BINARY, ROOT, Processes, eventually, output, run, write

NODE = "10.200.0.1"
PODS = "10.244.0.0/24"
SERVICES = "10.96.0.0/24"
# What a kubelet demands. They belong to the whole machine, so it is shown plain files in their place.
KERNEL_SETTINGS = {"vm/overcommit_memory": "1", "kernel/panic": "10", "kernel/panic_on_oops": "1"}
BUILDAH = ["buildah", "--storage-driver=vfs"]


class Cluster:
    def __init__(self):
        self.isolate()
        self.folder = Path("/var/lib/test")
        self.folder.mkdir()
        self.processes = Processes(self.folder)
        self.start_control_plane()
        self.start_containerd()
        self.build_images()
        self.start_node()

    def isolate(self):
        assert os.getppid() == 1, "run this through scripts/test-cluster"
        assert output("ip", "route") == "", "the network namespace must be new, with no route out"
        # The certificates and the cluster's data must not reach the machine's own folders.
        for folder in ["/run", "/var/log", "/var/lib", "/var/tmp"]:
            output("mount", "--no-mtab", "-t", "tmpfs", "tmpfs", folder)
        for name, value in KERNEL_SETTINGS.items():
            output("mount", "--bind", write(Path("/run/kernel") / name, value), f"/proc/sys/{name}")
        for command in [
            "link set lo up",
            "link add node type veth peer name nowhere",
            f"address add {NODE}/24 dev node",
            "link set node up",
            "link set nowhere up",
            f"route add {SERVICES} dev node",
        ]:
            output("ip", *command.split())
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            del os.environ[name]
        # buildah would make a lock file in /etc/cni.
        settings = '[network]\nnetwork_config_dir = "/run/buildah-networks"\n'
        os.environ["CONTAINERS_CONF"] = str(write(Path("/run/containers.conf"), settings))
        os.environ["HOME"] = "/var/lib/home"

    def start_control_plane(self):
        folder, start = self.folder, self.processes.start
        key = write(folder / "accounts.key", output("openssl", "genrsa", "2048"))
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [
                {"name": "c", "cluster": {"server": "https://127.0.0.1:6443", "insecure-skip-tls-verify": True}}
            ],
            "users": [{"name": "u", "user": {"token": "test"}}],
            "contexts": [{"name": "c", "context": {"cluster": "c", "user": "u"}}],
            "current-context": "c",
        }
        os.environ["KUBECONFIG"] = str(write(folder / "kubeconfig", config))
        self.kubeconfig = f"--kubeconfig={folder}/kubeconfig"
        start("etcd", "--data-dir", folder / "etcd")
        start(
            "kube-apiserver",
            "--etcd-servers=http://127.0.0.1:2379",
            "--bind-address=127.0.0.1",
            f"--advertise-address={NODE}",
            "--endpoint-reconciler-type=none",
            "--authorization-mode=RBAC",
            "--kubelet-preferred-address-types=InternalIP",
            f"--cert-dir={folder}/certificates",
            f"--service-cluster-ip-range={SERVICES}",
            f"--token-auth-file={write(folder / 'tokens', 'test,admin,admin,system:masters')}",
            "--service-account-issuer=https://cluster.invalid",
            f"--service-account-key-file={key}",
            f"--service-account-signing-key-file={key}",
        )
        eventually(lambda: run("kubectl", "get", "--raw", "/readyz").returncode == 0, 120)
        alone = [self.kubeconfig, "--secure-port=0", "--leader-elect=false"]
        start("kube-scheduler", *alone)
        start(
            "kube-controller-manager",
            *alone,
            f"--service-account-private-key-file={key}",
            f"--flex-volume-plugin-dir={folder}/plugins",
        )

    def start_containerd(self):
        bridge = {"type": "bridge", "bridge": "pods", "isGateway": True}
        bridge["ipam"] = {"type": "host-local", "subnet": PODS, "routes": [{"dst": "10.0.0.0/8"}]}
        write(self.folder / "cni/pods.conflist", {"cniVersion": "1.0.0", "name": "pods", "plugins": [bridge]})
        config = f"""
            version = 2
            disabled_plugins = ["io.containerd.internal.v1.opt"]
            [plugins."io.containerd.grpc.v1.cri"]
            sandbox_image = "localhost/busybox:test"
            restrict_oom_score_adj = true
            [plugins."io.containerd.grpc.v1.cri".cni]
            bin_dir = "/usr/lib/cni"
            conf_dir = "{self.folder}/cni"
        """
        self.processes.start("containerd", "--config", write(self.folder / "containerd.toml", config))
        eventually(lambda: run("ctr", "version").returncode == 0)

    def build_images(self):
        """Ours is the Dockerfile's last stage. busybox stands in for an app, and is the pause image."""
        context = self.folder / "context"
        output(ROOT / "scripts/image-files", BINARY, context / "image")
        self.build("condgate", context, "--file", ROOT / "Dockerfile", "--build-arg=FILES=prebuilt")
        shutil.copy(shutil.which("busybox"), context)
        idle = json.dumps(["/busybox", "sh", "-c", "trap exit TERM; /busybox sleep 86400 & wait"])
        recipe = f"FROM scratch\nCOPY busybox /\nENTRYPOINT {idle}\n"
        self.build("busybox", context, "--file", write(context / "busybox.txt", recipe))

    def build(self, name, context, *options):
        image, archive = f"localhost/{name}:test", self.folder / f"{name}.tar"
        output(*BUILDAH, "bud", "--isolation=chroot", "--format=docker", "--pull-never", "-t", image, *options, context)
        output(*BUILDAH, "push", image, f"docker-archive:{archive}:{image}")
        output("ctr", "-n", "k8s.io", "images", "import", archive)

    def start_node(self):
        config = {
            "apiVersion": "kubelet.config.k8s.io/v1beta1",
            "kind": "KubeletConfiguration",
            "authentication": {"anonymous": {"enabled": True}, "webhook": {"enabled": False}},
            "authorization": {"mode": "AlwaysAllow"},
            "cgroupDriver": "cgroupfs",
            "cgroupsPerQOS": False,
            "enforceNodeAllocatable": [],
            "failSwapOn": False,
            "makeIPTablesUtilChains": False,
            "oomScoreAdj": 0,
            "maxOpenFiles": 20000,
            "resolvConf": "",
            "syncFrequency": "5s",
            "protectKernelDefaults": True,
            "volumePluginDir": f"{self.folder}/plugins",
        }
        named = [self.kubeconfig, "--hostname-override=node"]
        self.processes.start(
            "kubelet", *named, f"--node-ip={NODE}", "--config", write(self.folder / "kubelet.json", config)
        )
        # With these zeros, kube-proxy leaves the machine's own settings alone.
        untouched = ["conntrack-max-per-core", "conntrack-tcp-timeout-established", "conntrack-tcp-timeout-close-wait"]
        self.processes.start(
            "kube-proxy",
            *named,
            *(f"--{name}=0" for name in untouched),
            "--oom-score-adj=0",
            "--iptables-localhost-nodeports=false",
        )
        eventually(lambda: run("kubectl", "wait", "--for=condition=Ready", "node/node").returncode == 0, 120)

    def namespace(self, name):
        """A new namespace that enforces Pod Security `restricted`, and warns of a workload that breaks it."""
        output("kubectl", "create", "namespace", name)
        modes = [f"pod-security.kubernetes.io/{mode}=restricted" for mode in ["enforce", "warn"]]
        output("kubectl", "label", "namespace", name, *modes)
        eventually(lambda: run("kubectl", "-n", name, "get", "serviceaccount", "default").returncode == 0)
        return Namespace(self, name)


class Namespace:
    def __init__(self, cluster, name):
        self.name, self.folder = name, cluster.folder / name

    def kubectl(self, *args):
        return output("kubectl", "-n", self.name, *args)

    def get(self, *args):
        return json.loads(self.kubectl("get", *args, "-o", "json"))

    def pods(self):
        return [pod for pod in self.get("pods")["items"] if "deletionTimestamp" not in pod["metadata"]]

    def install(self, release, chart, values):
        values_file = write(self.folder / "values.json", values)
        options = ["-n", self.name, "-f", values_file, "--wait", "--timeout=2m"]
        finished = run("helm", "upgrade", "--install", release, chart, *options)
        assert finished.returncode == 0, finished.stderr + self.kubectl("describe", "pods")
