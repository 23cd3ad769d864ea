% Writes the files beside it: octave --no-gui octave_files.m; gzip -n octave_hdf5.mat (made with Octave 7.3).
% The entry of rx r, tx t and user u is 100 u + 10 r + t + i, counting from 1.
[r, t, u] = ndgrid(1:3, 1:2, 1:12);
H = complex(100 * u + 10 * r + t, 1);
whole = int16(real(H));
run = struct("H", H, "name", "first", "valid", true(2, 2, 2));
for k = 1:12
  cells{k} = H(:, :, k);
  users(k) = struct("channel", H(:, :, k), "position", [k 0 1]);
  scene{1}.user{k}.channel = H(:, :, k);
end
grid = reshape(cells, 3, 4);
uneven = {H, H(:, :, 1:5), "text"};
names = {"H", "whole", "run", "cells", "users", "scene", "grid", "uneven"};
save("-v7", "octave_v7.mat", names{:});
save("-hdf5", "octave_hdf5.mat", names{:});
