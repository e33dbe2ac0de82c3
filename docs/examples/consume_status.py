#!/usr/bin/env python3
"""Print Afterbeat's replication events as they happen, one line each.

    pip install confluent-kafka
    python3 consume_status.py 127.0.0.1:9092

Events arrive at least once and in order for each key, so make what you do with one safe to repeat.
schemas/replication-status.schema.json describes them.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import TypedDict

from confluent_kafka import Consumer, KafkaException


class Event(TypedDict):
    """The fields that are used here. A FAILED event also has "error"."""

    schemaVersion: int
    bucket: str
    key: str
    versionId: str
    site: str
    status: str
    dataStoreVersionId: str


def events(consumer: Consumer) -> Iterator[Event]:
    """Yield events for ever. One counts as read only once the caller asks for the next."""
    while True:
        message = consumer.poll(1.0)
        if message is None:
            continue
        if error := message.error():
            if error.fatal():
                raise KafkaException(error)
            print(error.str(), file=sys.stderr)
            continue
        event: Event = json.loads(message.value())
        if event["schemaVersion"] != 1:
            raise ValueError(f"unknown schemaVersion {event['schemaVersion']!r}")
        yield event
        consumer.store_offsets(message)


def describe(event: Event) -> str:
    # A key may hold any character, so it is quoted.
    name = json.dumps(f"s3://{event['bucket']}/{event['key']}")
    return f"{event['status']} {event['site']} {name} {event['versionId']} {event['dataStoreVersionId'] or '-'}"


def main() -> None:
    parser = argparse.ArgumentParser(description="Print Afterbeat's replication events.")
    parser.add_argument("brokers", help="HOST:PORT, separated by commas")
    parser.add_argument("--topic", default="backbeat-replication-status")
    parser.add_argument("--group", default="consume-status", help="a new group starts at the oldest event")
    args = parser.parse_args()

    consumer = Consumer(
        {
            "bootstrap.servers": args.brokers,
            "group.id": args.group,
            "auto.offset.reset": "earliest",
            "enable.auto.offset.store": False,
            "enable.metrics.push": False,
        }
    )
    with closing(consumer), suppress(KeyboardInterrupt):
        consumer.subscribe([args.topic])
        for event in events(consumer):
            print(describe(event), flush=True)


if __name__ == "__main__":
    main()
