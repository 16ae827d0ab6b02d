import { fork, type ChildProcess } from 'node:child_process';
import { createHash } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { Option, type Command } from 'commander';
import { GangflashError, InputError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { createLogger } from '../../core/log.js';
import type { Run } from '../../core/run.js';
import { parseStation } from '../../core/station.js';
import type { YieldReport } from '../../core/yield.js';
import type { Fault } from '../../simulator/index.js';
import { Client } from '../support/client.js';
import { startDaemon } from '../support/daemon.js';
import { followRun } from '../support/follow-run.js';
import { integerFrom, logLevelOption, portOption } from '../support/options.js';
import { print } from '../support/output.js';
import { describeJobs, describeYield } from '../support/reports.js';
import { stopRequested } from '../support/signals.js';
import { stationOfPorts } from '../support/station-file.js';
import type { SimulatedBoards } from './sim.js';

const PART = 'STM32F103CB';
const FIRMWARE_BYTES = 16 * 1024;
const FAULTY_EVERY = 8;
const FAULTS: Fault[][] = [
  [{ kind: 'stuck-bit', address: 0x08000003, bit: 7, value: 1 }],
  [{ kind: 'no-answer' }],
  [{ kind: 'pulled-out', afterWrites: 20 }],
];

interface Options {
  slots: number;
  port: number;
  dataDir?: string;
  logLevel: string;
}

export function register(program: Command): void {
  program
    .command('demo')
    .description('program simulated boards through a real daemon, and keep it serving')
    .addOption(new Option('--slots <count>').argParser(integerFrom(1, LIMITS.slotsPerStation)).default(24))
    .addOption(portOption())
    .option('--data-dir <folder>', 'keep the records there; by default they go when the demo ends')
    .addOption(logLevelOption('warn'))
    .action(demo);
}

/** A vector table, and noise that is the same every time. */
function demoFirmware(): Buffer {
  const firmware = createHash('shake256', { outputLength: FIRMWARE_BYTES }).update('gangflash demo').digest();
  firmware.writeUInt32LE(0x20005000, 0);
  firmware.writeUInt32LE(0x08000101, 4);
  return firmware;
}

function startSimulator(slots: number): ChildProcess {
  const faults: Record<number, Fault[]> = {};
  for (let slot = 3, i = 0; slot <= slots; slot += FAULTY_EVERY, i++) faults[slot] = FAULTS[i % FAULTS.length]!;
  const args = ['sim', '--json', '--part', PART, '--slots', String(slots), '--faults', JSON.stringify(faults)];
  return fork(new URL('../main.js', import.meta.url), args, { stdio: ['ignore', 'pipe', 'inherit', 'ipc'] });
}

async function portsOf(simulator: ChildProcess): Promise<string[]> {
  for await (const line of createInterface({ input: simulator.stdout! })) {
    if (line.startsWith('{"boards"')) return (JSON.parse(line) as SimulatedBoards).boards.map(({ port }) => port);
  }
  throw new InputError('cannot-start', 'The simulator did not start.', 'It needs Linux pseudo-terminals.');
}

async function programDemoBoards(client: Client, slots: number): Promise<void> {
  const { sha256 } = await client.post<{ sha256: string }>('firmware', demoFirmware(), { name: 'demo.bin' });
  await client.post('sequences', { name: 'demo', format: 'SN{n:6}' }).catch((error: unknown) => {
    if (!(error instanceof GangflashError && error.code === 'already-exists')) throw error;
  });
  await client.post('recipes', {
    name: 'demo',
    part: PART,
    images: [{ firmware: sha256, address: '0x08000000' }],
    serial: { sequence: 'demo' },
    patches: [{ address: '0x0801FC00', value: 'serial', encoding: 'ascii', length: 8 }],
  });
  print(`Programming ${slots} simulated ${PART} boards, a few of them faulty…\n`);
  const run = await followRun(client, await client.post<Run>('runs', { recipe: 'demo', station: 'demo' }));
  print(`${describeJobs(run.jobs)}\n\n${describeYield(await client.get<YieldReport>('yield'))}`);
}

async function demo({ slots, port, logLevel, ...options }: Options): Promise<void> {
  const stopped = stopRequested();
  const dataDir =
    options.dataDir === undefined
      ? await mkdtemp(path.join(tmpdir(), 'gangflash-demo-'))
      : path.resolve(options.dataDir);
  const simulator = startSimulator(slots);
  try {
    const station = parseStation(stationOfPorts('demo', await portsOf(simulator)), 'The demo station');
    // DATABASE_URL is not heeded: simulated boards must never enter a factory's records.
    const daemon = await startDaemon({
      dataDir,
      host: '127.0.0.1',
      port,
      station,
      customParts: [],
      leaseSeconds: 15,
      log: createLogger(logLevel),
    });
    try {
      print(`Gangflash is listening on ${daemon.url}`);
      if (await Promise.race([daemon.ready.then(() => true), stopped]))
        await programDemoBoards(new Client(daemon.url, daemon.token), slots);
      print(
        [
          `\nThe daemon keeps serving until Ctrl-C. Browse its API at ${daemon.url}/docs with the token ${daemon.token}`,
          'or, in another terminal:',
          `  export GANGFLASH_DATA_DIR=${dataDir}`,
          '  npx gangflash trace SN000001',
          '  npx gangflash run demo',
        ].join('\n'),
      );
      await stopped;
    } finally {
      await daemon.stop();
    }
  } finally {
    if (simulator.connected) simulator.disconnect();
    if (options.dataDir === undefined) await rm(dataDir, { recursive: true, force: true });
  }
}
