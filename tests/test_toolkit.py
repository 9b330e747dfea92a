import sys

import pytest
import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import ModelCheckpoint

import distill
from distill import DistillError, DistillWarning, toolkit


class AtLeastNothing(toolkit.Goal):
    def value(self, mu, sigma):
        return (mu - 0.1).amax(-1).clamp_min(0)


def test_a_module_trains_under_the_users_own_trainer(stored, tmp_path):
    class Count(Callback):
        steps = 0

        def on_train_batch_end(self, *_):
            self.steps += 1

    module, count = toolkit.module(stored / "config.yaml"), Count()
    saver = ModelCheckpoint(tmp_path, "mine", every_n_train_steps=400)
    Trainer(
        callbacks=[count, saver], logger=False, enable_progress_bar=False, accelerator="cpu"
    ).fit(module)
    assert count.steps == 400  # the config's, since this Trainer has no limit
    assert isinstance(module, toolkit.ExperimentModule)
    direct, saved = (
        toolkit.export(module, tmp_path / "a"),
        toolkit.export(tmp_path / "mine.ckpt", tmp_path / "b"),
    )
    assert direct.scores == saved.scores
    assert min(score.mean for score in direct.scores) > 0.95


def test_a_goal_of_ones_own_leaves_no_code_in_its_files(cli, stored, tmp_path):
    config = {
        "name": "own",
        "experiment": {
            "arms": 2,
            "prior_mean": 0.1,
            "prior_std": 0.02,
            "noise_variance": 0.1,
            "batch_sizes": [99],
        },
        "training": {"steps": 5, "states": 8, "test_states": 4},
    }
    folder = toolkit.train(config, tmp_path, goal=AtLeastNothing()).folder
    assert distill.load(folder).manifest["goal"] == {"name": "own"}
    for path in (folder / "manifest.json", tmp_path / "checkpoints/own/last.ckpt"):
        assert b"AtLeastNothing" not in path.read_bytes()
    with pytest.warns(DistillWarning, match="not scored"):
        assert toolkit.export(tmp_path / "checkpoints/own", tmp_path).losses == []


def test_a_goal_of_the_wrong_shape_is_refused(stored):
    class Wrong(toolkit.Goal):
        def value(self, mu, sigma):
            return torch.max(mu)

    with pytest.raises(DistillError, match=r"Wrong\.value must give a finite tensor of shape"):
        toolkit.module(stored / "config.yaml", goal=Wrong())
    with pytest.raises(DistillError, match=r"config\.trainng"):
        toolkit.module({"name": "x", "trainng": {}})


def test_a_module_loads_from_a_checkpoint_and_imports_nothing_that_it_names(root, tmp_path):
    content = torch.load(root / "checkpoints/rho/last.ckpt", weights_only=True)
    content["hyper_parameters"] = {"_instantiator": "this.s"}
    torch.save(content, tmp_path / "last.ckpt")
    module = toolkit.FamilyModule.load_from_checkpoint(tmp_path / "last.ckpt")
    assert torch.equal(module.network.logit.weight, content["state_dict"]["network.logit.weight"])
    assert "this" not in sys.modules
    with pytest.raises(DistillError, match="weights of FamilyModule"):
        toolkit.ExperimentModule.load_from_checkpoint(tmp_path / "last.ckpt")
