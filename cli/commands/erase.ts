import type { Command } from 'commander';
import { eraseBoard } from '../../workers/session/bench.js';
import { flashPartOf, targetOf, withBenchOptions, type BenchOptions } from '../support/bench.js';
import { show } from '../support/output.js';
import { showProgress } from '../support/progress.js';

export function register(program: Command): void {
  withBenchOptions(program.command('erase'))
    .description("erase one board's flash, and check that it is blank")
    .action(async (options: BenchOptions) => {
      const part = await flashPartOf(options);
      const view = showProgress([options.port], options.trace);
      await eraseBoard(targetOf(options), part, (progress) => view.update(options.port, progress)).finally(() =>
        view.stop(),
      );
      show(options, { erased: true }, () => 'The flash is blank.');
    });
}
