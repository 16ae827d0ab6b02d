// The built product on the kernel's own SPI, I2C, CAN and GPIO interfaces.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { CanBoard, I2cBoard, SpiBoard } from '../../../dist/simulator/buses/index.js';
import { Board } from '../../../dist/simulator/index.js';
import { Ft232r } from '../../../dist/simulator/usb/index.js';
import { attachCan, attachI2c, attachSpi } from '../buses/index.js';

const FLASH = 0x08000000;
const IMAGE = randomBytes(1024);
const hexOf = (bytes) => bytes.toString('hex').toUpperCase();

async function flash(rig, part, ports) {
  const args = [rig.file('app.bin', IMAGE), '--part', part, ...ports.flatMap((port) => ['--port', port])];
  return JSON.parse((await rig.gangflash(['flash', ...args, '--json'], { allowFailure: true })).stdout).jobs;
}

function expectProgrammed(job, board) {
  assert.deepEqual([job.error, board.peek(FLASH, IMAGE.length), board.state], [null, IMAGE, 'running']);
}

function expectFaults(jobs, ...faults) {
  faults.forEach(([code, hint], i) => {
    assert.deepEqual([jobs[i].state, jobs[i].error.code], ['faulted', code]);
    assert.match(jobs[i].error.hint, hint);
  });
}

async function overSpi(rig) {
  const board = new SpiBoard({ part: 'STM32F411CE', timeScale: 0, variants: { minByteGapUs: 15 } });
  const ports = [await attachSpi(rig, board), '/dev/spidev9.9', rig.file('not-a-device', '')];
  const [job, ...others] = await flash(
    rig,
    'STM32F411CE',
    ports.map((path) => `spi:${path}`),
  );
  expectProgrammed(job, board);
  expectFaults(others, ['port-unavailable', /modprobe spidev/], ['port-unavailable', /modprobe spidev/]);
}

async function ft32OverSpi(rig) {
  const board = new SpiBoard({ part: 'FT32F072xB', timeScale: 0 });
  expectProgrammed((await flash(rig, 'FT32F072xB', [`spi:${await attachSpi(rig, board)}`]))[0], board);
}

async function overI2c(rig) {
  const boards = [0x10, 0x12].map(
    (version) => new I2cBoard({ part: 'STM32F411CE', timeScale: 0.1, variants: { version } }),
  );
  const ports = [];
  for (const seated of [[boards[0]], [boards[1]], []]) ports.push(`i2c:${await attachI2c(rig, ...seated)}`);
  const jobs = await flash(rig, 'STM32F411CE', ['i2c:/dev/i2c-99', ...ports]);
  expectFaults(jobs, ['port-unavailable', /modprobe i2c-dev/]);
  boards.forEach((board, i) => expectProgrammed(jobs[i + 1], board));
  assert.deepEqual([jobs[1].verifiedBy, jobs[2].verifiedBy, jobs[3].error.code], ['readback', 'checksum', 'no-answer']);
}

/** Programs the board, and expects each of the `exchanges`, in `candump` notation, unbroken on the bus. */
async function overCan(rig, board, exchanges) {
  const name = await attachCan(rig, board);
  const dump = rig.start('candump', ['-L', name]);
  const listeners = () => readFileSync('/proc/net/can/rcvlist_all', 'utf8').split(` ${name} `).length - 1;
  await rig.waitFor('candump to listen beside the board', () => listeners() >= 2);
  expectProgrammed((await flash(rig, board.part.name, [`${board.fd ? 'fdcan' : 'can'}:${name}`]))[0], board);
  // Newer kernels add the FD flag to that of the bit rate switch.
  const seen = () =>
    dump.output.stdout
      .match(/\S+#\S*/g)
      .join(' ')
      .replaceAll('##5', '##1');
  for (const exchange of exchanges) await rig.waitFor(exchange, () => seen().includes(exchange));
}

const framesOf = (size) =>
  Array.from({ length: 256 / size }, (_, i) => hexOf(IMAGE.subarray(i * size, (i + 1) * size)));

const classicCan = (rig) =>
  overCan(rig, new CanBoard({ part: 'STM32F105RC', timeScale: 0 }), [
    '079# 079#79',
    '002# 002#79 002#0418 002#79',
    '043#FF 043#79 043#79',
    `031#08000000FF 031#79 ${framesOf(8)
      .map((data) => `004#${data} 031#79`)
      .join(' ')} 031#79`,
    `011#08000000FF 011#79 ${framesOf(8)
      .map((data) => `011#${data}`)
      .join(' ')} 011#79`,
    '021#08000000 021#79',
  ]);

const canFd = (rig) =>
  overCan(rig, new CanBoard({ part: 'STM32G431KB', fd: true, timeScale: 0 }), [
    '002##1 002##179 002##10468 002##179',
    '044##1FFFF 044##179 044##179',
    `031##108000000FF 031##179 ${framesOf(64)
      .map((data) => `031##1${data}`)
      .join(' ')} 031##179`,
    `011##108000000FF 011##179 ${framesOf(64)
      .map((data) => `011##1${data}`)
      .join(' ')} 011##179`,
    '021##108000000 021##179',
  ]);

async function unfitInterfaces(rig) {
  const [down, classic] = [
    await attachCan(rig, new CanBoard({ part: 'STM32G431KB' })),
    await attachCan(rig, new CanBoard({ part: 'STM32G431KB' })),
  ];
  await rig.run('ip', ['link', 'set', down, 'down']);
  expectFaults(
    await flash(rig, 'STM32G431KB', ['can:can9', `can:${down}`, `fdcan:${classic}`]),
    ['port-unavailable', /ip link set can9 up type can bitrate 125000/],
    ['port-unavailable', new RegExp(`ip link set ${down} up`)],
    ['port-unavailable', /mtu 72/],
  );
}

/** Runs two jobs, and between them has the panel light a lamp and read an input. It then waits to be stopped. */
const WITH_GPIO = `
  import { readFileSync } from 'node:fs';
  import { parseImage, programBoards } from 'gangflash';
  import { openPanel } from './dist/workers/slot/panel.js';
  const [file, port, gpio] = process.argv.slice(1);
  const lines = { reset: { gpio, line: 0, activeLow: true }, boot: { gpio, line: 1 }, pass: { gpio, line: 2 }, present: { gpio, line: 3 } };
  const images = [parseImage(readFileSync(file), 'app.bin')];
  const job = { part: 'STM32F103CB', images, ports: [port], fixture: { lines, entry: 'reset' }, settings: { finish: 'reset' } };
  const errors = [...(await programBoards(job)), ...(await programBoards(job))].map(({ error }) => error);
  setInterval(() => {}, 1000);
  const onPresence = () => console.log(JSON.stringify(errors));
  openPanel({ lines }, { onPresence }, { warn: ({ err }) => console.log(JSON.stringify([err.message])) }).show('passed');`;

async function withGpioLines(rig) {
  const board = new Board({ part: 'STM32F103CB', contents: [{ address: FLASH, data: Buffer.alloc(8, 0x20) }] });
  const adapter = new Ft232r({ gpio: { reset: '!cbus0', boot: 'cbus1' } });
  adapter.insert(board);
  const { tty, gpiochip } = await rig.attachSerial(adapter);
  assert.equal(board.state, 'running');
  const args = ['--input-type=module', '-e', WITH_GPIO, rig.file('app.bin', IMAGE), tty, gpiochip];
  const host = rig.start(process.execPath, args, { cwd: rig.root });
  await Promise.race([new Promise((resolve) => host.child.stdout.once('data', resolve)), host.exited]);
  assert.deepEqual([host.output.stderr, host.output.stdout], ['', '[null,null]\n']);
  assert.deepEqual([board.read(FLASH, IMAGE.length), board.state], [IMAGE, 'running']);
  const held = (await rig.run('gpioinfo')).stdout.split('\n').filter((line) => line.includes('gangflash'));
  assert.deepEqual(
    held.map((line) => line.match(/input|output|active-low/g)),
    [['output', 'active-low'], ['output'], ['output'], ['input']],
  );
}

export const cases = [
  ['STM32 SPI', 'programs through spidev, beside a missing device and a wrong one', overSpi],
  ['FT32 SPI', 'programs through spidev in mode 1', ft32OverSpi],
  ['STM32 I2C', 'programs two boards through i2c-dev, beside an empty bus and a missing one', overI2c],
  ['STM32 CAN', 'programs through vcan, with the frames of AN3154 in candump', classicCan],
  ['STM32 FDCAN', 'programs through vcan, with the frames of AN5405 in candump', canFd],
  ['STM32 CAN', 'names the command for an interface that is missing, down or not FD', unfitInterfaces],
  ['GPIO on an FT232R', 'resets a board by GPIO, holds the lines between jobs, and works a panel', withGpioLines],
].map(([protocol, name, run]) => ({ protocol, tool: 'gangflash', name, timeoutMs: 180_000, run }));
