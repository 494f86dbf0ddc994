"""A saved proof is confirmed as a whole, and no change to its files goes unseen."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import flowcert
from flowcert._cli import main
from flowcert_proofs import Interval, Map, Proof, Runner, VectorField
from flowcert_proofs.equilibria import prove_equilibrium
from flowcert_proofs.newton import find_zeros
from flowcert_proofs.parameterization import parameterize
from flowcert_proofs.runner._journal import file_digest
from flowcert_proofs.saved import save_proof, verify_proof

pytestmark = pytest.mark.usefixtures("own_folder_and_signals")

DECAY = {"system": {"equations": {"x": "-x"}}, "until": {"time": 1}, "outputs": {"gap": "x - 1"}}


def euler(runner, claimed="2.72"):
    with Proof("euler", f"e is below {claimed}.") as proof:
        zeros = find_zeros(Map(runner, DECAY, ["x"], ["gap"]), [[3], [2]])
        proof.require("It is the zero", zeros.unique)
        proof.require("It is small enough", zeros.enclosure < claimed, e=zeros.enclosure)
        proof.bound("e", zeros.enclosure)
        proof.assume("x' = -x defines e")
    return proof


def saved(argument=euler, folder="kept"):
    runner = Runner(certificates=folder)
    save_proof(argument(runner), runner)
    return Path(folder)


def rewrite(file, change):
    content = json.loads(file.read_text())
    change(content)
    file.write_text(json.dumps(content))


def sign_again(folder):
    """As a forger would."""

    def sign(record):
        record["guesses_sha256"] = file_digest(folder / "guesses.npz")
        for job in record["jobs"]:
            job["file_sha256"] = file_digest(Path(job["file"]))

    rewrite(folder / "record.json", sign)


def test_the_command_confirms_a_moved_theorem_with_no_search(monkeypatch, capsys):
    assert main(["prove", "lyapunov-hyperbolic", "--set", "mu=0.00096", "-q"]) == 0
    shutil.move("certificates/lyapunov-hyperbolic", "moved")
    explored, explore = [], Runner.explore
    monkeypatch.setattr(Runner, "explore", lambda *a: explored.append(a[1]) or explore(*a))
    capsys.readouterr()
    assert main(["verify", "moved"]) == 0
    assert capsys.readouterr().out.startswith("confirmed: lyapunov-hyperbolic is proved")
    assert all(job["options"]["max_steps"] == 1 for job in explored)  # These only read the job.

    rewrite(Path("moved/record.json"), lambda record: record["parameters"].update(mu="0.00095"))
    assert main(["verify", "moved", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["place"] == "record.json, statement"
    assert main(["verify", "moved", "--boxes", "x.csv"]) == main(["verify", "certificates"]) == 2


def test_a_folder_of_the_first_release_is_confirmed():
    shutil.copytree(Path(__file__).parents[2] / "released/proof", "old")
    assert flowcert.verify("old").ok
    rewrite(Path("old/record.json"), lambda r: r["bounds"].update(multiplier=[1466.05, 1466.05]))
    assert flowcert.verify("old").place == "record.json, bounds.multiplier[0]"


def test_arb_confirms_a_proof_and_a_sample_says_that_it_is_one():
    folder = saved()
    whole = verify_proof(folder, euler, arb=True, threads=1)
    assert whole.ok and "Arb alone, on 4 of 4 boxes" in str(whole)
    part = verify_proof(folder, euler, arb=True, sample=1, threads=1)
    assert part.sample_confirmed and not part.ok and str(part).startswith("sample confirmed")


def leaves(value, path=()):
    if isinstance(value, dict | list) and value:
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from leaves(value[key], (*path, key))
    else:
        yield path


def test_a_change_to_any_entry_of_the_record_is_found():
    file = saved() / "record.json"
    text = file.read_text()
    paths = [
        path for path in leaves(json.loads(text)) if path[:2] not in [("jobs", 1), ("jobs", 2)]
    ]
    assert len(paths) > 20
    for *parents, last in paths:
        holder = record = json.loads(text)
        for key in parents:
            holder = holder[key]
        old = holder[last]
        if isinstance(old, bool):
            holder[last] = not old
        elif isinstance(old, str):
            holder[last] = "x" + old
        elif isinstance(old, dict | list):
            holder[last] = {"x": "1"} if isinstance(old, dict) else ["x"]
        else:
            holder[last] = old + (1 if last else -1)  # A wider bound is true, but is a change.
        file.write_text(json.dumps(record))
        assert verify_proof("kept", euler).outcome == "wrong", (parents, last)
    file.write_text(json.dumps(json.loads(text), indent=2, sort_keys=True))
    assert verify_proof("kept", euler).ok


def test_a_change_to_any_other_file_is_found():
    for file in sorted(set(saved().iterdir()) - {Path("kept/record.json")}):
        content = file.read_bytes()
        file.write_bytes(content + b" ")
        assert verify_proof("kept", euler).place == file.name
        file.unlink()
        assert verify_proof("kept", euler).outcome == "wrong"
        file.write_bytes(content)


def test_a_forged_certificate_is_found_though_its_digest_fits():
    folder = saved()
    last = Path(json.loads((folder / "record.json").read_text())["jobs"][-1]["file"])
    rewrite(last, lambda certificate: certificate["boxes"][0]["values"].update(gap=[1e-3, 1e-3]))
    sign_again(folder)
    result = verify_proof(folder, euler)
    assert (result.outcome, result.place) == ("wrong", f"{last.name}, box 0, values.gap")


def test_true_certificates_that_do_not_add_up_are_found():
    def careless(runner):
        proof = euler(runner)
        proof.statement = "e is below 2.71."
        return proof

    result = verify_proof(saved(careless), lambda runner: euler(runner, "2.71"))
    assert result.outcome == "wrong"


def test_a_failed_proof_is_not_confirmed():
    def false(runner):
        return euler(runner, "2.71")

    assert verify_proof(saved(false), false).outcome == "unconfirmed"


@pytest.mark.parametrize("spoil", [lambda x: x + 1e-9, lambda x: x * np.nan, lambda x: x[..., :0]])
def test_forged_guesses_confirm_nothing(spoil):
    folder = saved()
    with np.load(folder / "guesses.npz") as guesses:
        spoilt = {name: spoil(found) for name, found in guesses.items()}
    np.savez(folder / "guesses.npz", **spoilt)
    sign_again(folder)
    assert not verify_proof(folder, euler).ok


def test_a_job_that_is_left_out_is_missed():
    rewrite(saved() / "record.json", lambda record: record["jobs"].pop(1))
    result = verify_proof("kept", euler)
    assert not result.ok and "had no certificate, and were run: 1." in str(result)


def test_the_series_of_a_manifold_is_in_the_record_and_is_checked():
    def manifold(runner):
        field = VectorField(runner, {"equations": {"x": "x", "y": "x^2 - y"}}, ["x", "y"])
        with Proof("parabola") as proof:
            parameterize(proof, prove_equilibrium(proof, field, [0, 0]), "0.01", order=8)
        return proof

    folder = saved(manifold)
    assert verify_proof(folder, manifold).ok
    square = json.loads((folder / "record.json").read_text())["data"]["series"][0]["terms"][2]
    assert square["exponents"] == [2] and Interval(*square["real"][1]).contains("1/30000")
    rewrite(folder / "record.json", lambda r: r["data"]["series"][0]["terms"][2]["real"].reverse())
    assert "data.series[0].terms[2].real" in verify_proof(folder, manifold).place


@pytest.mark.parametrize(
    "text", ["", "[]", '{"name": "a", "name": "b"}', '{"name": NaN}', "[" * 10**5], ids=range(5)
)
def test_what_is_no_record_is_refused(text):
    (saved() / "record.json").write_text(text)
    with pytest.raises(flowcert.InvalidJob, match="not the record of a proof"):
        verify_proof("kept", euler)


def test_a_proof_of_ones_own_needs_its_argument():
    with pytest.raises(flowcert.InvalidJob, match="give its argument"):
        flowcert.verify(saved())
