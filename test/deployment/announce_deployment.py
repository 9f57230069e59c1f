"""Stands in for the event that CloudFormation sends when a stack is ready, which the emulator does not send.

It starts the targets of every rule whose pattern matches the documented event.
"""

import json
import sys

import boto3

endpoint, stack_name = sys.argv[1:]
session = boto3.Session(region_name="us-east-1")
cloudformation, events, states = (
    session.client(name, endpoint_url=endpoint) for name in ("cloudformation", "events", "stepfunctions")
)

[stack] = cloudformation.describe_stacks(StackName=stack_name)["Stacks"]
event = json.dumps(
    {
        "version": "0",
        "id": "1",
        "source": "aws.cloudformation",
        "detail-type": "CloudFormation Stack Status Change",
        "account": stack["StackId"].split(":")[4],
        "region": "us-east-1",
        "time": "2026-01-01T00:00:00Z",
        "resources": [stack["StackId"]],
        "detail": {"stack-id": stack["StackId"], "status-details": {"status": stack["StackStatus"]}},
    }
)

for rule in events.list_rules()["Rules"]:
    if events.test_event_pattern(EventPattern=rule["EventPattern"], Event=event)["Result"]:
        for target in events.list_targets_by_rule(Rule=rule["Name"])["Targets"]:
            print(states.start_execution(stateMachineArn=target["Arn"], input=event)["executionArn"])
