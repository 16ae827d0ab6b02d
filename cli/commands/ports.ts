import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { Option, type Command } from 'commander';
import { InputError } from '../../core/errors.js';
import { listSerialPorts, type SerialPortInfo } from '../../workers/links/serial-ports.js';
import { listDfuPorts } from '../../workers/links/usb/list.js';
import { writeUserFile } from '../support/files.js';
import { jsonOption } from '../support/options.js';
import { print, show, table, type JsonOption } from '../support/output.js';
import { stopRequested } from '../support/signals.js';
import { stationFileText } from '../support/station-file.js';

interface Options extends JsonOption {
  write?: string;
  station: string;
  force?: boolean;
  watch?: boolean;
}

async function listPorts(): Promise<SerialPortInfo[]> {
  const boards = (await listDfuPorts()).map(({ path, id, product }) => ({
    path: `usb:${path}`,
    device: id,
    adapter: product,
  }));
  return [...(await listSerialPorts()), ...boards];
}

/** Gives the ports in the order in which they were plugged in, which is how a fixture's positions get their numbers. */
async function watchPorts(): Promise<SerialPortInfo[]> {
  const seen = new Map<string, SerialPortInfo>();
  const stopped = stopRequested().then(() => true);
  print('Plug in each board or adapter in turn, then press Ctrl-C.');
  do {
    for (const port of await listPorts()) {
      if (seen.has(port.path)) continue;
      seen.set(port.path, port);
      print(`${seen.size}: ${port.path}`);
    }
  } while (!(await Promise.race([stopped, sleep(200)])));
  return [...seen.values()];
}

export function register(program: Command): void {
  program
    .command('ports')
    .description('list serial adapters and boards in USB DFU mode, by their stable paths')
    .addOption(new Option('--watch', 'show each as it is plugged in, until Ctrl-C').conflicts('json'))
    .option('--write <file>', 'write a station file with a slot for each')
    .option('--station <name>', 'the name in that file', hostname())
    .option('--force', 'replace the file if it exists')
    .addOption(jsonOption())
    .action(async (options: Options) => {
      const ports = await (options.watch ? watchPorts() : listPorts());
      if (options.write !== undefined) {
        if (ports.length === 0)
          throw new InputError(
            'not-found',
            'There is no adapter or board to make a slot of.',
            'Plug them in. To try without any, run `gangflash sim`.',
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
        if (ports.length === 0) return 'No serial adapter and no board in DFU mode was found.';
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
