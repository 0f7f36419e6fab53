"""Texas Instruments' front ends for ECG and oximetry."""
