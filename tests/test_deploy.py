"""The files in deploy/, each checked by its schema or its own tool, and against a real server."""

import re
import subprocess
import tempfile
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from tests.programs import program
from tests.rest import Api, clustered, eventually
from tests.serving import KEY, Server

DEPLOY = Path(__file__).parents[1] / "deploy"
OBJECTS = list(yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text()))
RULES = yaml.safe_load((DEPLOY / "alerts.yaml").read_text())["groups"][0]["rules"]
REQUESTS = "orthoplex_request_duration_seconds_count"
READS = 'orthoplex_collection_request_duration_seconds_bucket{kind="read",collection="c",le="%s"}'
SAMPLED = 'orthoplex_sampled_%s{collection="c"}'

# For each alert, series with their values while all is well, and while it should fire.
CASES = {
    "OrthoplexDown": {'up{job="orthoplex"}': ("1+0", "0+0")},
    "OrthoplexDatabaseDown": {"orthoplex_database_up": ("1+0", "0+0")},
    "OrthoplexLagging": {"orthoplex_follower_lag_seconds": ("0.2+0", "0+60")},
    "OrthoplexIndexError": {'orthoplex_index_error{collection="c"}': ("0+0", "1+0")},
    "OrthoplexErrors": {
        REQUESTS + '{status="200"}': ("0+1000", "0+1000"),
        REQUESTS + '{status="503"}': ("0+1", "0+50"),
        REQUESTS + '{status="503",route="/readyz"}': ("0+50", "0+0"),
    },
    "OrthoplexSlowReads": {
        READS % "1.0": ("0+1000", "0+900"),
        READS % "2.5": ("0+1000", "0+1000"),
        READS % "+Inf": ("0+1000", "0+1000"),
    },
    "OrthoplexLowRecall": {
        SAMPLED % "recall_sum": ("0+9.6", "0+8"),
        SAMPLED % "target_sum": ("0+9.5", "0+9.5"),
        SAMPLED % "recall_count": ("0+10", "0+10"),
    },
    "OrthoplexBackupOld": {"orthoplex_backup_age_seconds": ("0+60", "100000+60")},
}


def test_the_manifest_fits_its_schemas():
    version = kubernetes_validate.utils.latest_version()
    for each in OBJECTS:
        kubernetes_validate.validate(each, version, strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(OBJECTS[1] | {"spec": {"portz": []}}, version, strict=True)


def test_each_alert_fires_only_when_it_should(tmp_path):
    promtool = program("promtool", f"{tempfile.gettempdir()}/orthoplex-promtool/usr/bin/promtool")
    assert [rule["alert"] for rule in RULES] == [*CASES]
    tests = [
        {
            "input_series": [{"series": s, "values": f"{v[fires]}x120"} for s, v in series.items()],
            "promql_expr_test": [
                {
                    "expr": f'count(ALERTS{{alertname="{name}",alertstate="firing"}}) or vector(0)',
                    "eval_time": "2h",
                    "exp_samples": [{"labels": "{}", "value": fires}],
                }
            ],
            "interval": "1m",
        }
        for name, series in CASES.items()
        for fires in (0, 1)
    ]
    file = tmp_path / "tests.yaml"
    file.write_text(yaml.safe_dump({"rule_files": [str(DEPLOY / "alerts.yaml")], "tests": tests}))
    done = subprocess.run([promtool, "test", "rules", file], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.long
def test_a_server_with_the_manifests_settings_has_its_probes_and_the_alerts_metrics(tmp_path):
    [container] = OBJECTS[0]["spec"]["template"]["spec"]["containers"]
    env = {each["name"]: each["value"] for each in container["env"]} | {"ORTHOPLEX_API_KEY": KEY}
    wanted = {name for rule in RULES for name in re.findall(r"orthoplex_\w+", rule["expr"])}
    with Server(tmp_path, "--backup-to", "backups", env=env) as server, Api(server) as anyone:
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            assert anyone.get(container[probe]["httpGet"]["path"]).status_code == 200
        with Api(server, headers={"api-key": KEY}) as api:
            docs, vectors = api.create(16), clustered(5000, 16)
            docs.put(vectors)
            eventually(lambda: docs.nearest(vectors[0]) and wanted <= {k[0] for k in api.metrics()})
