"""The extras must install on a machine that has nothing but Python."""

import tomllib

from packaging.requirements import Requirement

from tests.support.servers import ROOT

EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]


def test_all_leaves_out_only_kerberos_which_must_be_compiled():
    [everything] = map(Requirement, EXTRAS["all"])
    assert EXTRAS.keys() - everything.extras == {"all", "dev", "kerberos"}


def test_the_msk_signer_is_one_that_does_not_import_pkg_resources():
    [signer] = map(Requirement, EXTRAS["msk"])
    assert list(signer.specifier.filter(["1.0.1", "1.0.2"])) == ["1.0.2"]
