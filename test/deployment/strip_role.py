"""Deletes the inline policies of the emulator's functions that have the given description."""

import sys

import boto3

endpoint, description = sys.argv[1:]
session = boto3.Session(region_name="us-east-1")
iam = session.client("iam", endpoint_url=endpoint)

for page in session.client("lambda", endpoint_url=endpoint).get_paginator("list_functions").paginate():
    for function in page["Functions"]:
        if function.get("Description") == description:
            role = function["Role"].split("/")[-1]
            for policy in iam.list_role_policies(RoleName=role)["PolicyNames"]:
                iam.delete_role_policy(RoleName=role, PolicyName=policy)
