import type { Command } from 'commander';
import { unprotectBoard } from '../../workers/session/bench.js';
import { flashPartOf, targetOf, withBenchOptions, type BenchOptions } from '../support/bench.js';
import { show } from '../support/output.js';

export function register(program: Command): void {
  withBenchOptions(program.command('unprotect'))
    .description("lift one board's write and readout protection; the latter wipes it")
    .action(async (options: BenchOptions) => {
      const wiped = await unprotectBoard(targetOf(options), await flashPartOf(options));
      show(options, { wiped }, () =>
        wiped
          ? 'The chip is open, and was wiped.'
          : 'The chip is open. It was not read-protected, so it was not wiped.',
      );
    });
}
