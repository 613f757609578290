"""The paper's body: a Fourier outline, extruded, with rings of electrodes on its wall."""
