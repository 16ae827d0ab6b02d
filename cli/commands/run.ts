import type { Command } from 'commander';
import type { Run } from '../../core/run.js';
import { Client, route, withClientOptions, type ClientOptions } from '../support/client.js';
import { followRun } from '../support/follow-run.js';
import { collect, collectPairs, parseCount } from '../support/options.js';
import { show } from '../support/output.js';
import { describeJobs } from '../support/reports.js';
import { stopRequested } from '../support/signals.js';

interface Options extends ClientOptions {
  slot?: string[];
  barcode?: [slot: string, barcode: string][];
  value?: [name: string, value: string][];
  panel?: string;
  station?: string;
  workOrder?: string;
  revision?: number;
  queue?: boolean;
  rework?: boolean;
}

export function register(program: Command): void {
  withClientOptions(program.command('run'))
    .description('program boards through the daemon, and wait for them; Ctrl-C cancels')
    .argument('[recipe]', "by default the work order's, else that of the station's set-up")
    .option('--panel <code>', 'gives each slot a barcode of its own')
    .option('--slot <name>', 'repeat it for each slot; by default all', collect)
    .option('--barcode <slot=code>', 'use that slot, with this barcode', collectPairs)
    .option('--value <name=value>', 'for a {run: name} patch', collectPairs)
    .option('--station <name>')
    .option('--work-order <name>')
    .option('--revision <number>', 'by default the current one', parseCount)
    .option('--queue', 'wait behind unfinished jobs')
    .option('--rework', 'the boards already have their values, so a spent sequence is no bar')
    .action(async (recipe: string | undefined, options: Options) => {
      const { panel, station, workOrder, revision, queue, rework, barcode: scanned = [] } = options;
      const unscanned = (options.slot ?? []).filter((slot) => !scanned.some(([name]) => name === slot));
      const slots = [...unscanned.map((slot) => ({ slot })), ...scanned.map(([slot, barcode]) => ({ slot, barcode }))];
      const values = options.value && Object.fromEntries(options.value);
      const client = await Client.open(options);
      const started = await client.post<Run>('runs', {
        recipe,
        revision,
        panel,
        station,
        workOrder,
        queue,
        rework,
        values,
        slots: slots.length > 0 ? slots : undefined,
      });
      stopRequested()
        .then(() => client.post(route('runs', started.id, 'cancel')))
        .catch(() => process.exit(1));
      const run = await followRun(client, started);
      show(options, run, ({ jobs }) => describeJobs(jobs));
      process.exitCode = run.jobs.every(({ state }) => state === 'passed') ? 0 : 1;
    });
}
