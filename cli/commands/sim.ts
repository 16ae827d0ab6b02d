import { mkdir } from 'node:fs/promises';
import path from 'node:path';
import { Option, type Command } from 'commander';
import { z } from 'zod';
import { InputError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { findPart } from '../../core/parts/catalogue.js';
import { Board, faultSchema, SimulatedPort, variantsSchema, type Fault, type Variants } from '../../simulator/index.js';
import { readCustomParts, writeUserFile } from '../support/files.js';
import { integerFrom, jsonArgument, jsonOption, parsedBy, partsOption } from '../support/options.js';
import { print, table, type JsonOption } from '../support/output.js';
import { stopRequested } from '../support/signals.js';
import { stationFileText } from '../support/station-file.js';

interface Options extends JsonOption {
  slots: number;
  part: string;
  parts?: string;
  dir?: string;
  write?: string;
  force?: boolean;
  faults?: Record<string, Fault[]>;
  variants?: Partial<Variants>;
  timeScale: number;
  protected?: boolean;
  reset: boolean;
}

export function register(program: Command): void {
  program
    .command('sim')
    .description('offer simulated boards on pseudo-terminals, until stopped')
    .addOption(new Option('--slots <count>').argParser(integerFrom(1, LIMITS.slotsPerStation)).default(4))
    .option('--part <name>', 'the chip on each board', 'STM32F103CB')
    .option('--dir <folder>', 'link the ports there as 1, 2, …, which stay the same from one start to the next')
    .option('--write <file>', 'write a station file for them')
    .option('--force', 'replace that file if it exists')
    .option(
      '--faults <json>',
      'by slot, as in {"2": [{"kind": "no-answer"}]}',
      jsonArgument(z.record(z.string(), z.array(faultSchema))),
    )
    .option('--variants <json>', 'as in {"checksum": "words"}', jsonArgument(variantsSchema))
    .option('--time-scale <factor>', '1 takes real wire and flash time, 0 none', parsedBy(z.coerce.number().min(0)), 1)
    .option('--protected', 'the chips start read-protected')
    .option('--no-reset', 'do not power-cycle a board when its port is opened')
    .addOption(partsOption())
    .addOption(jsonOption())
    .action(simulate);
}

async function simulate(options: Options): Promise<void> {
  const { dir, variants, timeScale, faults = {} } = options;
  const part = findPart(options.part, await readCustomParts(options.parts));
  const slots = Array.from({ length: options.slots }, (_, i) => String(i + 1));
  const stray = Object.keys(faults).find((slot) => !slots.includes(slot));
  if (stray !== undefined)
    throw new InputError('invalid-request', `--faults names slot "${stray}".`, `The slots are 1 to ${slots.length}.`);
  const stopped = stopRequested();
  if (dir !== undefined) await mkdir(dir, { recursive: true });

  const ports: SimulatedPort[] = [];
  try {
    const boards = slots.map((slot) => {
      const link = dir === undefined ? undefined : path.resolve(dir, slot);
      const board = new Board({ part, variants, timeScale, faults: faults[slot], protected: options.protected });
      const port = SimulatedPort.open({ link, resetOnOpen: options.reset });
      ports.push(port);
      port.insert(board);
      return { slot, port: link ?? port.path, part: part.name, uid: board.uid };
    });
    if (options.write !== undefined)
      await writeUserFile(
        options.write,
        stationFileText(
          'sim',
          boards.map(({ port }) => port),
        ),
        options.force,
      );
    // On one line, since this process goes on and a reader cannot wait for the end of its output.
    if (options.json) print(JSON.stringify({ boards }));
    else print(`${table(['Slot', 'Port', 'Part', 'UID'], boards.map(Object.values))}\n\nCtrl-C stops the simulator.`);
    await stopped;
  } finally {
    for (const port of ports) port.close();
  }
}
