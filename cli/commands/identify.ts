import type { Command } from 'commander';
import { identifyBoard } from '../../workers/session/bench.js';
import { flashPartOf, targetOf, withBenchOptions, type BenchOptions } from '../support/bench.js';
import { show } from '../support/output.js';

export function register(program: Command): void {
  withBenchOptions(program.command('identify'))
    .description('ask one board who it is, changing nothing')
    .action(async (options: BenchOptions) => {
      show(options, await identifyBoard(targetOf(options), await flashPartOf(options)), (board) =>
        [
          `Chip ID:    ${board.chipId ?? 'not given'}`,
          `Bootloader: ${board.bootloaderVersion}`,
          `Protected:  ${board.readProtected ? 'yes' : 'no'}`,
          `UID:        ${board.uid ?? 'not given'}`,
          `Flash:      ${board.flashKib === null ? 'not given' : `${board.flashKib} KiB`}`,
        ].join('\n'),
      );
    });
}
