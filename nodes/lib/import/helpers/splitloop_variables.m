% Runs the script SPLITLOOP_SCRIPT, and writes the variables that it leaves to the folder SPLITLOOP_WORK.
% Splitloop's importer starts it. The paths stay in the environment, which a script's `clear` leaves alone.

if exist('OCTAVE_VERSION', 'builtin')
    for splitloop_name = {'control', 'signal'}
        if ~isempty(pkg('list', splitloop_name{1}))
            pkg('load', splitloop_name{1});
        end
    end
    % Without a display Octave stops at the first plot, so plots are made to do nothing.
    splitloop_folder = fullfile(getenv('SPLITLOOP_WORK'), 'plots');
    mkdir(splitloop_folder);
    for splitloop_name = strsplit(['figure subplot plot stairs stem semilogx semilogy loglog line text hold grid ' ...
            'box axis xlim ylim title xlabel ylabel legend clf cla close drawnow sgrid zgrid print saveas pause ' ...
            'gca gcf get set findobj ishold newplot axes polar rectangle patch'])
        splitloop_file = fopen(fullfile(splitloop_folder, [splitloop_name{1} '.m']), 'w');
        fprintf(splitloop_file, 'function varargout = %s(varargin)\n', splitloop_name{1});
        % What it returns can pass for the limits of an axis, or from plot for a handle to each line.
        fprintf(splitloop_file, 'varargout = repmat({0:%d}, 1, nargout);\nend\n', 1 + 999 * strcmp(splitloop_name{1}, 'plot'));
        fclose(splitloop_file);
    end
    warning('off', 'Octave:shadowed-function');
    addpath(splitloop_folder);
    clear splitloop_name splitloop_folder splitloop_file ans
    source(getenv('SPLITLOOP_SCRIPT'));
else
    run(getenv('SPLITLOOP_SCRIPT'));
end

splitloop_names = who;
splitloop_values = struct();
for splitloop_index = 1:numel(splitloop_names)
    splitloop_values.(splitloop_names{splitloop_index}) = eval(splitloop_names{splitloop_index});
end
splitloop_export(splitloop_values, fullfile(getenv('SPLITLOOP_WORK'), 'variables.json'));
