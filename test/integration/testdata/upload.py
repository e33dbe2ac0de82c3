"""Writes the files of a folder to a bucket in each way that boto3 has, and reads them back.

The endpoint and keys come from the environment. What it copies, it adds to the folder too.
"""

import shutil
import sys
import urllib.request
from pathlib import Path

import boto3
from botocore.config import Config


def main(tree: Path, bucket: str) -> None:
    s3 = boto3.client("s3")

    plain = (tree / "plain").read_bytes()
    s3.put_object(Bucket=bucket, Key="plain", Body=plain, ContentType="text/plain", Metadata={"client": "boto3"})
    s3.put_object_tagging(Bucket=bucket, Key="plain", Tagging={"TagSet": [{"Key": "stage", "Value": "edited"}]})
    assert s3.get_object(Bucket=bucket, Key="plain")["Body"].read() == plain

    s3.upload_file(str(tree / "empty"), bucket, "empty")
    s3.upload_file(str(tree / "multipart"), bucket, "multipart")
    s3.copy({"Bucket": bucket, "Key": "multipart"}, bucket, "multipart copy")
    assert s3.head_object(Bucket=bucket, Key="multipart copy")["ETag"].endswith('-3"')
    s3.download_file(bucket, "multipart copy", "downloaded")
    assert Path("downloaded").read_bytes() == (tree / "multipart").read_bytes()
    shutil.copy(tree / "multipart", tree / "multipart copy")

    s3.put_object(Bucket=bucket, Key="deleted", Body=b"soon gone")
    assert len(s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": "deleted"}]})["Deleted"]) == 1

    # Left to itself, boto3 presigns with Signature Version 2, which Afterbeat refuses by name.
    signer = boto3.client("s3", config=Config(signature_version="s3v4"))
    where = {"Bucket": bucket, "Key": "presigned"}
    body = (tree / "presigned").read_bytes()
    put = urllib.request.Request(signer.generate_presigned_url("put_object", where), data=body, method="PUT")
    urllib.request.urlopen(put).close()
    with urllib.request.urlopen(signer.generate_presigned_url("get_object", where)) as answer:
        assert answer.read() == body


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
