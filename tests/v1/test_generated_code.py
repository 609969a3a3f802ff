import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def generated(root):
    return {path.name: path.read_text() for path in (root / "h2twin/v1").glob("*_pb2*")}


def test_the_committed_code_is_what_the_proto_files_generate(tmp_path):
    subprocess.run([sys.executable, ROOT / "proto/generate.py", tmp_path], check=True)
    assert "scheduler_pb2_grpc.pyi" in generated(tmp_path)
    assert generated(ROOT) == generated(tmp_path), "run: python proto/generate.py"
