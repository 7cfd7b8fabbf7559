"""Writes an object with boto3, and reads it back."""

import boto3  # type: ignore[import-not-found]

client = boto3.client("s3")


def main(args: dict[str, str]) -> dict[str, int]:
    place = {"Bucket": "real", "Key": f"notes/{args['id']}"}
    client.put_object(**place, Body=args["text"].encode())
    return {"length": len(client.get_object(**place)["Body"].read())}
