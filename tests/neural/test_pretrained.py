from unittest import mock

import pytest
import torch
from PIL import Image

from scguide.neural.images import PretrainedEncoder
from scguide.neural.images._preprocessing import Preprocessor

transformers = pytest.importorskip("transformers")

LAYERS = {"hidden_size": 8, "intermediate_size": 8, "num_hidden_layers": 1, "num_attention_heads": 2}
VISION = LAYERS | {"image_size": 16, "patch_size": 8}
PROCESSORS = {
    "squashes": ("ViTImageProcessor", {"size": {"height": 64, "width": 48}}),
    "crops": ("CLIPImageProcessor", {"size": {"shortest_edge": 80}, "crop_size": 64}),
    "crops a share": ("ConvNextImageProcessor", {"size": {"shortest_edge": 224}, "crop_pct": 0.9}),
    "crops none when large": ("ConvNextImageProcessor", {"size": {"shortest_edge": 384}, "crop_pct": 0.875}),
}


def noise(height, width):
    return torch.randint(60, 196, (2, 3, height, width), generator=torch.Generator().manual_seed(0)).byte()


def preprocessed(processor, pixels):
    return processor([Image.fromarray(own.permute(1, 2, 0).numpy()) for own in pixels], return_tensors="pt")[
        "pixel_values"
    ]


def saved(model, folder):
    model.save_pretrained(folder)
    transformers.ViTImageProcessor(size={"height": 16, "width": 16}).save_pretrained(folder)
    return str(folder)


@pytest.mark.parametrize("shape", [(28, 28), (90, 131), (500, 333)])
@pytest.mark.parametrize("kind", PROCESSORS)
def test_images_are_prepared_as_the_model_prepares_them(kind, shape):
    processor, pixels = getattr(transformers, PROCESSORS[kind][0])(**PROCESSORS[kind][1]), noise(*shape)
    images = (pixels / 255).requires_grad_()
    own = Preprocessor(processor)(images)
    assert (own - preprocessed(processor, pixels)).abs().max() < 0.03
    assert torch.autograd.grad(own.sum(), images)[0].any()


def test_another_kind_of_preprocessor_is_run_itself_and_gives_no_gradient():
    processor, pixels = transformers.MobileViTImageProcessor(), noise(40, 40)  # It reverses the channels.
    torch.testing.assert_close(Preprocessor(processor)(pixels / 255), preprocessed(processor, pixels))
    with pytest.raises(ValueError, match="no gradient"):
        Preprocessor(processor)((pixels / 255).requires_grad_())


def test_a_classifier_without_a_pooler_gives_what_its_head_reads(tmp_path):
    model = transformers.ViTForImageClassification(transformers.ViTConfig(**VISION)).eval()
    images = noise(16, 16) / 255
    features = PretrainedEncoder(saved(model, tmp_path))(images)
    torch.testing.assert_close(model.classifier(features), model(2 * images - 1).logits, atol=1e-4, rtol=0)


def test_missing_weights_are_refused(tmp_path):
    name = saved(transformers.ViTModel(transformers.ViTConfig(**VISION)), tmp_path)
    transformers.ViTConfig(**VISION | {"num_hidden_layers": 2}).save_pretrained(tmp_path)
    with pytest.raises(ValueError, match="no weights for"):
        PretrainedEncoder(name)


def test_clip_keeps_its_own_width(tmp_path):
    config = transformers.CLIPConfig(text_config=LAYERS, vision_config=VISION, projection_dim=24)
    assert PretrainedEncoder(saved(transformers.CLIPModel(config), tmp_path))(noise(9, 9) / 255).shape == (2, 24)


def test_half_precision_weights_and_training_mode_change_nothing(tmp_path):
    config = transformers.ResNetConfig(embedding_size=4, hidden_sizes=[4], depths=[1], layer_type="basic")
    encoder, images = PretrainedEncoder(saved(transformers.ResNetModel(config).half(), tmp_path)), noise(16, 16) / 255
    expected = encoder(images)
    assert expected.dtype == torch.float32
    assert torch.equal(torch.nn.Sequential(encoder).train()(images), expected)


def test_an_unknown_preprocessor_is_stood_in_for(tmp_path):
    name, images = saved(transformers.ViTModel(transformers.ViTConfig(**VISION)), tmp_path), noise(16, 16) / 255
    expected = PretrainedEncoder(name)(images)
    broken = mock.patch.object(transformers.AutoImageProcessor, "from_pretrained", side_effect=ImportError)
    with broken, pytest.warns(UserWarning, match="a plain one"):
        torch.testing.assert_close(PretrainedEncoder(name)(images), expected)


def test_size_shows_the_central_square():
    processor, pixels = transformers.ConvNextImageProcessor(size={"shortest_edge": 224}, crop_pct=0.9), noise(16, 24)
    plain = transformers.ConvNextImageProcessor(do_resize=False)
    own = Preprocessor(processor)(pixels / 255, 16)
    torch.testing.assert_close(own, preprocessed(plain, pixels[..., 4:20]), atol=1e-3, rtol=0)


def test_size_reaches_the_model_also_when_it_is_set_later(tmp_path):
    config = transformers.ResNetConfig(embedding_size=4, hidden_sizes=[4], depths=[1], layer_type="basic")
    encoder, seen = PretrainedEncoder(saved(transformers.ResNetModel(config), tmp_path), size=9), []
    encoder.model.embedder.register_forward_pre_hook(lambda _, given: seen.append(tuple(given[0].shape[2:])))
    encoder(noise(20, 31) / 255)
    encoder.size = 12
    encoder(noise(20, 31) / 255)
    assert seen == [(9, 9), (12, 12)]


def test_size_is_refused_where_it_cannot_be_had():
    with pytest.raises(ValueError, match="Leave `size` out"):
        Preprocessor(transformers.MobileViTImageProcessor())(noise(40, 40) / 255, 16)
