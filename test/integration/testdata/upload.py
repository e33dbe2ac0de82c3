"""Writes the files of a folder to a bucket in each way that boto3 has, and reads them back.

The endpoint and keys come from the environment. What it copies, it adds to the folder too.
"""

import shutil
import sys
import urllib.request
from pathlib import Path

import boto3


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

    where = {"Bucket": bucket, "Key": "presigned"}
    body = (tree / "presigned").read_bytes()
    url = s3.generate_presigned_url("put_object", {**where, "ContentType": "image/png", "Metadata": {"by": "a URL"}})
    urllib.request.urlopen(urllib.request.Request(url, body, {"Content-Type": "image/png"}, method="PUT")).close()
    with urllib.request.urlopen(s3.generate_presigned_url("list_objects_v2", {"Bucket": bucket, "Prefix": "pre"})) as answer:
        assert b"<KeyCount>1<" in answer.read()
    url = s3.generate_presigned_url("get_object", {**where, "ResponseContentDisposition": 'attachment; filename="Q&A 1.png"'})
    with urllib.request.urlopen(url) as answer:
        assert (answer.headers["x-amz-meta-by"], answer.headers.get_filename()) == ("a URL", "Q&A 1.png")
        assert answer.read() == body


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
