import { hostname } from 'node:os';
import type { Command } from 'commander';
import { hex } from '../../core/address.js';
import { InputError } from '../../core/errors.js';
import { DEFAULT_CHANNEL, DEFAULT_PAN_ID, dongleSchema, type DongleConfig } from '../../core/links/radio.js';
import { DEFAULT_BAUD } from '../../core/links/uart.js';
import { parseInput } from '../../core/validation.js';
import { discoverTargets } from '../../workers/bootloaders/stm32w/discover.js';
import { printingTracer } from '../support/bench.js';
import { writeUserFile } from '../support/files.js';
import { integerFrom, jsonOption, parseBaud } from '../support/options.js';
import { show, table, type JsonOption } from '../support/output.js';
import { stationFileText } from '../support/station-file.js';

interface DiscoverOptions extends JsonOption {
  port: string;
  channel: number;
  panId: string;
  baud: number;
  write?: string;
  station: string;
  force?: boolean;
  trace?: boolean;
}

const WHERE_TO_LOOK = 'Check that the boards are powered and in their bootloader, and try their channel and PAN ID.';

/** What `--port` takes for this target. */
function portName({ path, channel, panId, baud }: DongleConfig, eui64: string): string {
  return [
    `radio:${path}@${eui64}`,
    ...(channel === DEFAULT_CHANNEL ? [] : [`channel=${channel}`]),
    ...(panId === DEFAULT_PAN_ID ? [] : [`panId=0x${hex(panId, 4)}`]),
    ...(baud === DEFAULT_BAUD ? [] : [`baud=${baud}`]),
  ].join(',');
}

async function discover(options: DiscoverOptions): Promise<void> {
  const { port: path, channel, panId, baud, write } = options;
  const dongle = parseInput(dongleSchema, { path, channel, panId, baud }, 'invalid-request', 'The dongle');
  const found = await discoverTargets(dongle, options.trace ? printingTracer(path) : undefined);
  const targets = found.map((target) => ({ ...target, port: portName(dongle, target.eui64) }));
  const nobody = `No target answers on channel ${channel}.`;
  if (write !== undefined) {
    if (targets.length === 0) throw new InputError('not-found', nobody, WHERE_TO_LOOK);
    const ports = targets.map(({ port }) => port);
    await writeUserFile(write, stationFileText(options.station, ports), options.force);
  }
  show(options, { targets }, () => {
    if (targets.length === 0) return `${nobody}\n${WHERE_TO_LOOK}`;
    const rows = targets.map(({ eui64, chipId, port }) => [eui64, chipId, port]);
    const list = table(['EUI-64', 'Chip ID', 'Port'], rows);
    return write === undefined ? list : `${list}\n\nWrote ${write}. Start with: gangflash serve --config ${write}`;
  });
}

export function register(program: Command): void {
  program
    .command('discover')
    .description('find STM32W108 targets over the air')
    .requiredOption('--port <path>', 'the serial port of the radio dongle')
    .option('--channel <number>', '11 to 26', integerFrom(11, 26), DEFAULT_CHANNEL)
    .option('--pan-id <id>', "the targets' PAN ID", `0x${hex(DEFAULT_PAN_ID, 4)}`)
    .option('--baud <rate>', "the dongle's rate", parseBaud, DEFAULT_BAUD)
    .option('--write <file>', 'write a station file with a slot for each')
    .option('--station <name>', 'the name in that file', hostname())
    .option('--force', 'replace the file if it exists')
    .option('--trace', 'show the frames, on standard error')
    .addOption(jsonOption())
    .action(discover);
}
