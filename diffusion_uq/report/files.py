"""The figures and the page of a results folder."""

from pathlib import Path

from matplotlib.figure import Figure

from diffusion_uq.atomic import replacing
from diffusion_uq.pictures import Pictures
from diffusion_uq.report import field_data, field_words, page
from diffusion_uq.report.drawings import FieldDrawings, OutputDrawings, draw_field, draw_outputs
from diffusion_uq.report.images import normal_of, tiles
from diffusion_uq.report.sampling import draw_samples
from diffusion_uq.report.style import journal_style, save
from diffusion_uq.results import folder


def write_report(
    results: folder.Results,
    field: FieldDrawings | None = None,
    outputs: OutputDrawings | None = None,
) -> Path:
    """Drawings that are given must be those of this folder. It saves making them again."""
    directory, summary = results.directory, results.summary
    field = field or draw_field(directory, field_words.parts(summary))
    if summary["method"] == "sampling":
        outputs = draw_samples(summary)
    outputs = outputs or draw_outputs(results.expansions, folder.direct_expansions(results))
    with journal_style():
        if solution := folder.read_pictures(directory / folder.SOLUTION_PICTURES):
            save(_solution(solution), directory / folder.SOLUTION_FIGURE)
        data = field_data.sections(directory, summary)
        html = page.render(summary, field, outputs, tiles(solution), data)
    for name, content in (outputs.files | {folder.REPORT: html.encode()}).items():
        with replacing(directory / name) as partial:
            partial.write_bytes(content)
    return directory / folder.REPORT


def _solution(pictures: Pictures) -> Figure:
    figure = Figure(figsize=(8, 3.3), layout="compressed")
    left, right, bottom, top = pictures.extent
    for axes, (caption, image) in zip(figure.subplots(1, 2), pictures.images.items(), strict=True):
        drawn = axes.imshow(image, origin="lower", extent=(left, right, bottom, top), aspect="auto")
        across, up = (axis for axis in "xyz" if axis != normal_of(caption))
        axes.set(title=caption.capitalize(), xlabel=across, ylabel=up)
        axes.set_box_aspect(image.shape[0] / image.shape[1])
        axes.locator_params(nbins=4)
        figure.colorbar(drawn)
    return figure
