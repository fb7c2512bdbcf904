"""Asks Condgate about one sign-in.

pip install grpcio grpcio-tools
PYTHONPATH=proto python examples/clients/client.py [127.0.0.1:50051]
"""

import sys

import grpc

messages, services = grpc.protos_and_services("condgate/v1/decision.proto")


def main(address: str) -> None:
    request = messages.EvaluateRequest(user={"id": "staff-1"}, app={"id": "wiki"})
    with grpc.insecure_channel(address) as channel:
        # An error raises, which must count as a denial too.
        response = services.DecisionServiceStub(channel).Evaluate(request, timeout=5)
    unmet = [" or ".join(entry.any_of) for entry in response.requirements if not entry.met]
    print(messages.Decision.Name(response.decision), *unmet)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:50051")
