import { hostname } from 'node:os';
import type { Command } from 'commander';
import { InputError } from '../../core/errors.js';
import { listSerialPorts } from '../../workers/links/serial-ports.js';
import { writeUserFile } from '../support/files.js';
import { jsonOption } from '../support/options.js';
import { show, table, type JsonOption } from '../support/output.js';
import { stationFileText } from '../support/station-file.js';

export function register(program: Command): void {
  program
    .command('ports')
    .description('list serial adapters by their stable paths')
    .option('--write <file>', 'write a station file with a slot for each')
    .option('--station <name>', 'the name in that file', hostname())
    .option('--force', 'replace the file if it exists')
    .addOption(jsonOption())
    .action(async (options: JsonOption & { write?: string; station: string; force?: boolean }) => {
      const ports = await listSerialPorts();
      if (options.write !== undefined) {
        if (ports.length === 0)
          throw new InputError(
            'not-found',
            'There is no serial adapter to make a slot of.',
            'Plug the adapters in. To try without any, run `gangflash sim`.',
          );
        await writeUserFile(
          options.write,
          stationFileText(
            options.station,
            ports.map(({ path }) => path),
          ),
          options.force,
        );
      }
      show(options, { ports }, () => {
        if (ports.length === 0) return 'No serial adapters were found.';
        const list = table(
          ['Path', 'Device', 'Adapter'],
          ports.map(({ path, device, adapter }) => [path, device, adapter]),
        );
        return options.write === undefined
          ? list
          : `${list}\n\nWrote ${options.write}. Start with: gangflash serve --config ${options.write}`;
      });
    });
}
