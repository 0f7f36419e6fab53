"""What Simulink, scipy, pandas, LabChart and physiologists call the things that our nodes do."""

import re

#: For each type, some parameters as they are written in a graph file, with the names that they answer to.
SYNONYMS: dict[str, dict[str, str]] = {
    "comparator": {"threshold: 0.5, hysteresis: 0.1": "threshold schmitt schmitt_trigger relay compare hysteresis"},
    "edges": {"level: 0.5": "threshold trigger crossing zero_crossing hit_crossing edge_detector rising_edge"},
    "alarm": {'when: "x > 1", lasting: 10 s': "threshold alert limit_check debounce watchdog episodes desaturation"},
    "lowpass": {
        "cutoff: 10 Hz": "smooth smoothing filter lpf butter butterworth digital_filter ema ewm exponential_smoothing",
        "cutoff: 10 Hz, zero_phase: true": "filtfilt sosfiltfilt zero_phase forward_backward gaussian_filter",
        "cutoff: 10 Hz, method: fir": "firwin windowed_sinc linear_phase",
    },
    "highpass": {"cutoff: 0.5 Hz": "filter hpf detrend dc_blocker remove_dc demean ac_coupling baseline_wander"},
    "bandpass": {"low: 5 Hz, high: 15 Hz": "filter bpf butter butterworth"},
    "bandstop": {"low: 45 Hz, high: 55 Hz": "band_reject"},
    "notch": {"frequency: 50 Hz": "iirnotch mains_filter powerline line_noise"},
    "fir": {"taps: [0.25, 0.5, 0.25]": "convolve convolution conv lfilter discrete_fir_filter matched_filter"},
    "iir": {"sos: [[0.1, 0, 0, 1, -0.9, 0]]": "sosfilt lfilter biquad transfer_fcn transfer_function discrete_filter"},
    "moving": {
        "statistic: mean, window: 1 s": "smooth smoothing mean average rolling boxcar movmean uniform_filter "
        "moving_average running_mean rolling_mean",
        "statistic: median, window: 1 s": "median medfilt median_filter movmedian moving_median",
        "statistic: rms, window: 100 ms": "rms root_mean_square moving_rms",
        "statistic: std, window: 1 s": "std sd standard_deviation variance var movstd",
        "statistic: max, window: 1 s": "max maximum movmax maximum_filter",
        "statistic: min, window: 1 s": "min minimum movmin minimum_filter",
    },
    "outliers": {"window: 1 s": "hampel despike outlier filloutliers remove_outliers artefact artifact"},
    "savgol": {"window: 100 ms": "smooth smoothing savgol_filter savitzky_golay sgolay sgolayfilt"},
    "derivative": {"": "diff differentiate differentiator gradient slope dpdt discrete_derivative"},
    "integrator": {"": "integrate integral cumsum cumtrapz cumulative_trapezoid accumulator"},
    "resample": {"rate: 50 Hz": "decimate downsample upsample resample_poly rate_transition"},
    "delay": {"time: 1 sample": "shift lag unit_delay transport_delay memory"},
    "spectrum": {"frame: 4 s": "fft rfft psd welch periodogram spectrogram stft fourier power_spectrum"},
    "band_power": {"frame: 4 s, bands: {alpha: [8, 13]}": "alpha_power spectral_power eeg_bands"},
    "envelope": {"lowest: 20 Hz": "hilbert analytic_signal demodulate amplitude"},
    "cross_correlation": {"frame: 4 s, max_lag: 500 ms": "xcorr correlate correlation corr time_delay"},
    "lms": {"taps: 32": "nlms adaptive_filter noise_canceller anc"},
    "fill_gaps": {"longest: 100 ms": "fillna fillmissing ffill interpolate_missing"},
    "gain": {"factor: 2": "scale amplify multiply", "factor: -1": "invert negate unary_minus"},
    "calibrate": {"raw: [0, 1023], actual: [0 mmHg, 300 mmHg]": "units_conversion two_point calibration rescale"},
    "sum": {"": "add plus", "weights: [1, -1]": "subtract minus difference"},
    "product": {"": "multiply times"},
    "merge": {"": "mux concat concatenate stack combine bus_creator union"},
    "select": {"channels: [1]": "demux selector bus_selector pick channel split rename"},
    "matrix": {"weights: [[1, -1]]": "montage bipolar matmul mix spatial_filter"},
    "formula": {
        'expression: "sqrt(x)"': "sqrt square_root root",
        'expression: "abs(x)"': "abs absolute rectify rectifier rectification full_wave",
        'expression: "max(x, 0)"': "rectify rectifier half_wave relu",
        'expression: "x^2"': "power pow squared squaring",
        'in: {a: NAME, b: NAME}, expression: "a / b"': "divide division div ratio quotient",
        'expression: "1 / x"': "reciprocal inverse",
        'expression: "log(x)"': "log ln logarithm",
        'expression: "20 * log10(abs(x))"': "log10 db decibel",
        'expression: "exp(x)"': "exp exponential",
        'expression: "sin(x)"': "sin cos tan trigonometric_function",
        'expression: "x + 1"': "offset bias",
        'in: {x: NAME, level: NAME, sd: NAME}, expression: "(x - level) / sd"': "zscore standardize normalize",
        'expression: "clip(x, -1, 1)"': "clip clamp saturate saturation limit limiter",
        'expression: "if(x > 0, x, 0)"': "if where switch",
        'expression: "x > 0 and x < 1"': "relational_operator logical_operator logic and or not",
        'expression: "sqrt(sum(x^2))"': "magnitude norm hypot vector_magnitude",
        'expression: "x - mean(x)"': "common_average car rereference",
        'expression: "2 * x + 1"': "math math_function arithmetic expression equation function fcn eval apply",
    },
    "compute": {
        'fields: {pp_mmHg: "sbp_mmHg - dbp_mmHg"}': "assign mutate map apply eval derive pulse_pressure",
        'fields: {step_mmHg: "sbp_mmHg - previous(sbp_mmHg)"}': "diff first_difference shift",
        'fields: {beats: "total(1)"}': "cumsum running_total running_count",
        'fields: {run: "total(quality < 0.5, quality >= 0.5)"}': "run_length",
        'fields: {sbp_pct: "sbp_mmHg / latest(if(time_s < 60, sbp_mmHg))"}': "percent_of_baseline normalize",
    },
    "keep": {'condition: "quality > 0.8"': "where query filter_events reject drop", 'condition: "x > 0"': "gate mask"},
    "aggregate": {
        'every: 60 s, fields: {sbp_mmHg: "mean(sbp_mmHg)"}': "groupby agg bin mean average summarise summarize "
        "statistics stats trend data_pad",
        'every: 60 s, fields: {beats: "count()"}': "count counter",
        'fields: {sbp_mmHg: "mean(sbp_mmHg)"}': "summary describe whole_record overall",
        'fields: {low_s: "mean(x < 0.5) * window_s"}': "time_in_range time_below histogram",
        'fields: {area: "mean(x) * window_s"}': "auc area_under_curve",
    },
    "peaks": {
        "prominence: 0.5": "find_peaks peak_detector peak_finder peak_analysis argrelmax local_maxima "
        "cyclic_measurements cycles spikes step_count",
        "prominence: 0.5, troughs: true": "troughs valleys argrelmin local_minima",
    },
    "epochs": {
        "before: 100 ms, after: 500 ms": "erp evoked epoch ensemble_average signal_averaging triggered_average "
        "average_pulse scope_view"
    },
    "join": {"match: latest, within: 1 s": "merge_asof asof lookup pair match sample_at"},
    "ticker": {"every: 1 s": "timer clock metronome pulse_generator"},
    "hold": {"field: hr_bpm, rate: 4 Hz": "zoh zero_order_hold sample_and_hold latch events_to_signal"},
    "interpolate": {"field: hr_bpm, rate: 4 Hz": "interp interp1 interp1d tachogram events_to_signal"},
    "r_waves": {"": "qrs qrs_detector pan_tompkins r_peaks rr_intervals heart_rate beats beat_detector ecg_peaks"},
    "pressure_beats": {"": "systolic diastolic blood_pressure abp beats"},
    "ppg_pulses": {"": "pleth pulse_rate ppg_peaks"},
    "hrv": {"": "rmssd sdnn pnn50 heart_rate_variability"},
    "breathing": {"": "respiration respiratory_rate breaths"},
    "read_file": {"path: recording.csv": "read_csv from_file load source"},
    "write_file": {"path: result.csv": "to_csv to_file save sink"},
}


def fold(name: str) -> str:
    """Make `Find Peaks`, `findPeaks` and `scipy.signal.find_peaks` one name."""
    return re.sub(r"[\W_]", "", name.rpartition(".")[2].casefold())


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.casefold())


def line(kind: str, parameters: str) -> str:
    return f"{{type: {kind}, {parameters}}}" if parameters else f"{{type: {kind}}}"


def lines_for(name: str) -> list[str]:
    """Return the nodes that do what a name stands for, each as a line to paste."""
    return [
        line(kind, parameters)
        for kind, uses in SYNONYMS.items()
        for parameters, names in uses.items()
        if fold(name) in map(fold, names.split())
    ]


def synonyms_of(kind: str) -> list[str]:
    return [name for names in SYNONYMS.get(kind, {}).values() for name in names.split()]
