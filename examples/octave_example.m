function octave_example(url)
% Solves a Rayleigh channel on the service, and works out the rate of its beams anew.
  if nargin < 1
    url = 'http://127.0.0.1:8000';
  end

  rng(0);
  rayleigh = @(rows) 1e-6 * complex(randn(rows, 24), randn(rows, 24)) / sqrt(2);
  H = rayleigh(6);  % users
  G = rayleigh(4);  % eavesdroppers
  noise_dbm = -120;

  answer = beampick_solve(url, H, G, struct('rf_chains', 6, 'power_dbm', 10, 'noise_dbm', noise_dbm));

  W = answer.beamformers;
  noise = 10 ^ ((noise_dbm - 30) / 10);
  heard = abs(H * W) .^ 2;
  sinr = diag(heard) ./ (noise + sum(heard, 2) - diag(heard));
  leakage = sum(abs(G * W) .^ 2, 1).' / noise;

  fprintf('Antennas, counted from 1: %s\n', mat2str(find(answer.selection).'));
  fprintf('WSSR reported:   %.6f bit/s/Hz\n', answer.wssr);
  fprintf('WSSR recomputed: %.6f bit/s/Hz\n', sum(max(0, log2(1 + sinr) - log2(1 + leakage))));
end
