// Request-to-record time beside stm32flash and the wire-plus-flash floor. Usage: npm run bench [-- ROUNDS]
import { spawnSync } from 'node:child_process';
import { cpus } from 'node:os';
import { table } from '../dist/cli/support/output.js';
import { median, noise, Rig } from './rig.js';

const ROUNDS = Number(process.argv[2] ?? 3);
const DENSE = noise(32 * 1024);
const SPARSE = Buffer.from(DENSE).fill(0xff, 4096, 28 * 1024);
const F103 = { part: 'STM32F103CB' };
const CASES = [
  ['Dense, read-back', 1, F103, DENSE],
  ['Dense, read-back', 32, F103, DENSE],
  ['Dense, read-back', 64, F103, DENSE],
  ['Get Checksum', 64, { part: 'STM32G071RB', variants: { checksum: 'words' } }, DENSE],
  ['Three quarters blank', 64, F103, SPARSE],
];

if (spawnSync('stm32flash', ['-h']).error) {
  console.error('The benchmark compares with stm32flash. Install it first: apt-get install stm32flash');
  process.exit(2);
}

console.log(`32 KiB at 115200 baud, median of ${ROUNDS} rounds, on ${cpus().length} cores of ${cpus()[0].model}\n`);
const rig = await Rig.start(64);
try {
  const first = await rig.gangflash(64, F103, DENSE);
  const rows = [];
  for (const [name, ...setup] of CASES) {
    const [ours, theirs] = [[], []];
    for (let round = 0; round < ROUNDS; round++) {
      ours.push(await rig.gangflash(...setup));
      theirs.push(await rig.stm32flash(...setup));
    }
    const [gangflash, stm32flash] = [ours, theirs].map((runs) => median(runs.map(({ seconds }) => seconds)));
    const floor = Math.min(ours[0].floor, theirs[0].floor);
    rows.push([
      name,
      setup[0],
      ...[gangflash, stm32flash, floor].map((seconds) => `${seconds.toFixed(2)} s`),
      (gangflash / stm32flash).toFixed(3),
      (gangflash / floor).toFixed(3),
    ]);
  }
  console.log(table(['Case', 'Slots', 'Gangflash', 'stm32flash', 'Floor', '÷ stm32flash', '÷ floor'], rows));
  console.log(`\nThe first run after start-up, 64 slots: ${first.seconds.toFixed(2)} s`);
  console.log(`Memory at 64 slots, database included: ${rig.memoryMb().toFixed(0)} MB (proportional set size)`);
} finally {
  await rig.stop();
}
