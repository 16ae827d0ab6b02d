import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { makeFip, makeStm32Image, Mp1Board } from '../../../dist/simulator/mp1/index.js';
import { DfuBoard } from '../../../dist/simulator/usb/index.js';

const FLASH = 0x08000000;
const LAYOUT = [
  '-\t0x01\tfsbl-boot\tBinary\tnone\t0x0\ttf-a.stm32',
  '-\t0x03\tfip-boot\tFIP\tnone\t0x0\tfip.bin',
  'P\t0x10\trootfs\tFileSystem\tmmc0\t0x80000\trootfs.ext4',
  '',
].join('\n');

const dfuUtilAt = (context, path) => async (args, options) =>
  (await context.run('dfu-util', ['-p', path, ...args], options)).stdout;

async function programMp1(context, chip) {
  const board = new Mp1Board({ chip, timeScale: 0.1 });
  const { port, path } = await context.plug(board);
  const dfuUtil = dfuUtilAt(context, path);
  const download = (alternate, data) => dfuUtil(['-a', alternate, '-D', context.file('image.bin', data)]);
  const detach = async () => {
    const { device } = port;
    await dfuUtil(['-a', 0, '-e']);
    await context.waitFor('the board to leave', () => port.device !== device);
    await context.enumerated(port);
  };
  const tfA = makeStm32Image(randomBytes(5000), chip === 'MP15' ? 1 : 2);
  const fip = makeFip(randomBytes(9000));
  const rootfs = randomBytes(50_001);

  await download(chip === 'MP15' ? '@FSBL /0x01/1*1Me' : '@FSBL /0x01/1*128Ke', tfA);
  if (chip === 'MP13') await detach();
  await download(chip === 'MP15' ? '@Partition3 /0x03/1*16Me' : '@SSBL /0x03/1*16Me', fip);
  await detach();
  await download('@FlashLayout/0x00/1*256Ke', LAYOUT);
  await detach();
  await download(0, rootfs);
  await dfuUtil(['-a', '@virtual/0xf1/1*512Be', '-U', context.file('phase.bin')]);

  assert.equal(readFileSync(context.file('phase.bin')).toString('hex'), 'feffffffff00000000');
  assert.deepEqual(
    board.received.map(({ data }) => data),
    [tfA, fip, Buffer.from(LAYOUT)],
  );
  assert.deepEqual(board.partition(0x10), rootfs);
}

export const cases = [
  {
    protocol: 'USB DfuSe',
    tool: 'dfu-util',
    name: 'lists, writes, reads back and starts an STM32F405',
    async run(context) {
      const board = new DfuBoard({ part: 'STM32F405RG', contents: [{ address: FLASH, data: randomBytes(64) }] });
      const { path } = await context.plug(board);
      const dfuUtil = dfuUtilAt(context, path);
      const image = randomBytes(20_004);

      const listing = await dfuUtil(['-l']);
      const flash = 'alt=0, name="@Internal Flash  /0x08000000/04*016Kg,01*064Kg,07*128Kg"';
      assert.ok(listing.includes(`path="${path}", ${flash}, serial="${board.usbSerial}"`), listing);

      await dfuUtil(['-a', 0, '-s', '0x08000000', '-D', context.file('image.bin', image)]);
      assert.deepEqual(board.read(FLASH, image.length), image);

      await dfuUtil(['-a', 0, '-s', `0x08000000:${image.length}:leave`, '-U', context.file('read.bin')]);
      assert.deepEqual(readFileSync(context.file('read.bin')), image);
      assert.equal(board.state, 'running');
    },
  },
  {
    protocol: 'USB DfuSe',
    tool: 'dfu-util',
    name: 'unprotects an STM32F072, which returns on its own port though a lower one is free',
    async run(context) {
      const neighbour = await context.plug(new DfuBoard({ part: 'STM32F072CB' }));
      const board = new DfuBoard({ part: 'STM32F072CB', protected: true });
      const { port, path } = await context.plug(board);
      const dfuUtil = dfuUtilAt(context, path);
      const image = context.file('image.bin', randomBytes(4096));
      const { device } = port;
      neighbour.port.remove();

      await assert.rejects(dfuUtil(['-a', 0, '-s', '0x08000000', '-D', image]), /ended with/);
      await dfuUtil(['-a', 0, '-s', '0x08000000:unprotect:force', '-D', image], { allowFailure: true });
      await context.waitFor('the board to leave', () => port.device !== device);
      await context.enumerated(port);
      await dfuUtil(['-a', 0, '-s', '0x08000000', '-D', image]);
      assert.deepEqual(board.read(FLASH, 4096), readFileSync(image));
    },
  },
  ...['MP15', 'MP13'].map((chip) => ({
    protocol: 'STM32MP1 DFU',
    tool: 'dfu-util',
    name: `takes an ${chip} through ROM, TF-A and U-Boot`,
    run: (context) => programMp1(context, chip),
  })),
];
