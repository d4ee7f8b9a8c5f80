function answer = beampick_solve(url, H, G, request)
% BEAMPICK_SOLVE  Antennas and beamformers from a beampick service, in Octave or MATLAB.
%   H is K x M and G is J x M, or [] for no eavesdroppers. REQUEST is a struct of the other fields.
%   Give powers in dBm: Octave's jsonencode writes numbers below 2.2e-16 as 0.
%   In ANSWER, beamformers (M x K) and any noise_beams are complex, and selection is a logical mask.
%   Antenna indices, in both structs, count from 0.

  % jsonencode would drop the imaginary parts without a word.
  request.user_channels = struct('re', real(H), 'im', imag(H));
  request.eavesdropper_channels = struct('re', real(G), 'im', imag(G));
  request.antennas = size(H, 2);

  file = tempname();
  stream = fopen(file, 'w');
  cleanup = onCleanup(@() delete(file));
  fwrite(stream, jsonencode(request));
  fclose(stream);

  % Through curl, because Octave's webwrite sends an empty body.
  command = 'curl --silent --show-error --header "Authorization: Bearer %s" --data-binary "@%s" "%s/v1/solve"';
  if ~isempty(regexp(url, '^(https?://)?(localhost|127(\.\d+){3}|\[::1\])([:/]|$)', 'once', 'ignorecase'))
    % A proxy cannot reach this machine's loopback, and must not see the key.
    command = [command ' --noproxy "*"'];
  end
  if isunix
    % MATLAB points these at libraries of its own, with which the system's curl fails.
    command = ['env -u LD_LIBRARY_PATH -u LD_PRELOAD -u DYLD_LIBRARY_PATH ' command];
  end
  [failed, reply] = system(sprintf(command, getenv('BEAMPICK_API_KEY'), file, url));
  if failed
    error('beampick:unreachable', 'No reply from %s. %s', url, reply);
  end

  answer = jsondecode(reply);
  if isfield(answer, 'detail')
    error('beampick:refused', '%s', answer.detail);
  end
  for k = 1:numel(answer.warnings)
    warning(['beampick:' answer.warnings(k).code], '%s', answer.warnings(k).detail);
  end
  answer.beamformers = complex(answer.beamformers.re, answer.beamformers.im);
  if isfield(answer, 'noise_beams')
    answer.noise_beams = complex(answer.noise_beams.re, answer.noise_beams.im);
  end
  answer.selection = logical(answer.selection);
end
