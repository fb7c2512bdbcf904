# An app with Condgate as its sidecar. Run `helm dependency build` here first.
apiVersion: v2
name: wiki
version: 0.1.0
dependencies:
  - {name: condgate, version: 0.1.0, repository: "file://../../../helm/condgate"}
