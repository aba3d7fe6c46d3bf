"""The work behind a `Result`'s methods: each runs its task, and writes its folder if one is set."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from pmtorch.api.calls import configured, output
from pmtorch.core.config import Config
from pmtorch.tasks import assessment, diagnosis, prediction, returned, validation
from pmtorch.tasks.prediction_options import PredictOptions
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.setting import own_settings
from pmtorch.tasks.siting import choice as siting
from pmtorch.tasks.tiles.files import opened
from pmtorch.tasks.tiles.maps import predict_map


def predict(run: Run, config: Config) -> tuple[pd.DataFrame | xr.Dataset, list[str]]:
    """Return the table or the maps, and their warnings."""
    options = PredictOptions.parse(own_settings(config))
    options.require_consistent()
    with output(config, "predict") as folder:
        if options.mapped:
            result = predict_map(run, options, folder)
        else:
            result = prediction.predict(run, options)
        answer = result.table if result.maps is None else result.maps
        if result.is_forecast and (folder or options.by_zone):
            zones = _forecast(run, options, result, folder)
            answer = zones if options.by_zone else answer
        elif folder:
            from pmtorch.report import prediction as page

            page.publish(run, result, folder)
    if result.in_tiles and not options.by_zone:
        answer = opened(Path(config["out"])) if result.whole is None else result.whole
    answer.attrs |= returned.attributes(run, options, result)
    return answer, result.warnings


def validate(run: Run, config: Config) -> validation.Validation:
    """Return the scores at readings that the model is not given."""
    options = validation.ValidateOptions.parse(own_settings(config))
    with output(config, "validate") as folder:
        result = validation.validate(run, options)
        if folder:
            from pmtorch.report import validation as page

            page.publish(replace(run, network=result.network), result, folder)
    return result


def assess(run: Run, config: Config) -> assessment.Assessment:
    """Return the assessment. Only its page needs a validation."""
    options = assessment.AssessOptions.parse(own_settings(config))
    with output(config, "assess") as folder:
        result = assessment.assess(run, options)
        if folder:
            from pmtorch.report import assessment as page

            page.write_numbers(result, folder)
            page.publish(run, result, _skill(run, options, result), folder)
    return result


def diagnose(run: Run, config: Config) -> pd.DataFrame:
    """Return the summary of the parameters that the page draws."""
    options = diagnosis.DiagnoseOptions.parse(own_settings(config))
    with output(config, "diagnose") as folder:
        found = diagnosis.diagnose(run, options)
        if folder:
            from pmtorch.report import diagnosis as page

            page.publish(run, found, folder)
    return found.summary


def site(run: Run, config: Config) -> siting.Siting:
    """Return the stations to add, or to close."""
    options = siting.SiteOptions.parse(own_settings(config))
    with output(config, "site") as folder:
        result = siting.site(run, options)
        if folder:
            from pmtorch.report import siting as page

            page.publish(run, result, folder)
    return result


def _skill(
    run: Run, options: assessment.AssessOptions, result: assessment.Assessment
) -> validation.Validation | None:
    """Validate the model for an assessment's page, adding what that shows to its warnings."""
    if options.folds < 2 or len(run.network.stations) < 3:
        return None
    given = {"folds": options.folds, "as_map": options.map}
    settings = own_settings(configured("validate", given))
    limits = {"limits": options.limits, "standards": options.standards}
    how = validation.ValidateOptions.parse(settings).model_copy(update=limits)
    try:
        skill = validation.validate(run, how, options)
    except Exception as error:  # the assessment is finished, and must not be lost to this
        result.warnings.append(f"The model's error is unknown, as its validation failed: {error}")
        return None
    result.warnings += [doubt for doubt in skill.warnings if doubt not in result.warnings]
    return skill


def _forecast(
    run: Run, options: PredictOptions, result: prediction.Prediction, folder: Path | None
) -> pd.DataFrame:
    """Return a forecast's table by zone. Only its page, in `folder`, needs its recent skill."""
    from pmtorch.tasks.forecast.outlook import add_skill, outlook

    found = outlook(run, options, result)
    if folder:
        from pmtorch.report import forecast as page

        add_skill(run, result, found)
        page.publish(run, result, found, folder)
    return found.zones
