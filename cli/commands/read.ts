import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { endOf, formatAddress, holds } from '../../core/address.js';
import { InputError } from '../../core/errors.js';
import { crc32Of } from '../../core/images/segments.js';
import { LIMITS } from '../../core/limits.js';
import { flashBase, rangesOf } from '../../core/parts/geometry.js';
import { readBoard } from '../../workers/session/bench.js';
import { flashPartOf, targetOf, withBenchOptions, type BenchOptions } from '../support/bench.js';
import { alreadyThere, writeUserFile } from '../support/files.js';
import { integerFrom, parseAddress } from '../support/options.js';
import { show } from '../support/output.js';
import { showProgress } from '../support/progress.js';

export function register(program: Command): void {
  withBenchOptions(program.command('read'))
    .description("save one board's memory as a raw binary")
    .argument('<file>')
    .option('--address <address>', 'by default the start of flash', parseAddress)
    .option('--length <bytes>', 'by default up to the end of that memory', integerFrom(1, LIMITS.parsedFileBytes))
    .option('--force', 'replace the file if it exists')
    .action(async (file: string, options: BenchOptions & { address?: number; length?: number; force?: boolean }) => {
      const part = await flashPartOf(options);
      const address = options.address ?? flashBase(part);
      const region = [...rangesOf(part.flash), part.optionBytes, part.otp].find(
        (range) => range && holds(range, address),
      );
      const length = options.length ?? (region && endOf(region) - address);
      if (!length)
        throw new InputError(
          'invalid-request',
          `${formatAddress(address)} is in no known memory of ${part.name}.`,
          'Give --length.',
        );
      if (!options.force && existsSync(file)) throw alreadyThere(file);

      const view = showProgress([options.port], options.trace);
      const data = await readBoard(targetOf(options), part, { address, length }, (progress) =>
        view.update(options.port, progress),
      ).finally(() => view.stop());
      await writeUserFile(file, data, options.force);
      const result = { file, address: formatAddress(address), length, crc32: crc32Of([{ address, data }]) };
      show(options, result, () => `Saved ${length} bytes from ${result.address} to ${file}. CRC-32 ${result.crc32}.`);
    });
}
