import path from 'node:path';
import type { Command } from 'commander';
import { parseImage, summarizeImage } from '../../core/images/image.js';
import { readUserFile } from '../support/files.js';
import { jsonOption, parseAddress } from '../support/options.js';
import { show, table, type JsonOption } from '../support/output.js';

export function register(program: Command): void {
  program
    .command('image')
    .description('show what a firmware file holds')
    .argument('<file>')
    .option('--address <address>', 'where a raw binary goes; by default 0x08000000', parseAddress)
    .addOption(jsonOption())
    .action(async (file: string, options: JsonOption & { address?: number }) => {
      const summary = summarizeImage(parseImage(await readUserFile(file), path.basename(file), options.address));
      show(
        options,
        summary,
        ({ format, size, crc32, segments }) =>
          `Format ${format}, ${size} bytes, CRC-32 ${crc32}\n\n${table(
            ['Address', 'Bytes'],
            segments.map(({ address, length }) => [address, length]),
          )}`,
      );
    });
}
