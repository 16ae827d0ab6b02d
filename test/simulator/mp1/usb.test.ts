import { createHash } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { makeStm32Image, MP1_VARIANTS, Mp1Board, type Mp1BoardOptions } from '../../../simulator/mp1/index.js';
import { UsbStall } from '../../../simulator/usb/index.js';
import { bytes, text } from '../host.js';
import { plug } from '../usb/host.js';
import { DATA, imageFor, LAYOUT, layoutOf, otpRequest } from './images.js';

function connect(options: Partial<Mp1BoardOptions> = {}) {
  const host = plug(new Mp1Board({ chip: 'MP15', timeScale: 0, ...options }));
  const { board } = host;
  const choose = async (id: number) =>
    host.select((await host.alternates()).findIndex((name) => Number(name.split('/')[1]) === id));
  const settle = async (state: string) => {
    for (let polls = 0; polls < 5; polls++) if ((await host.status().catch(() => '')).endsWith(`${state} 00`)) return;
  };
  const phase = async () => (await choose(0xf1)) && host.upload(0, 512);
  const send = async (id: number, data: Buffer) => {
    await choose(id);
    let block = 0;
    for (let at = 0; at < data.length; at += 1024) {
      await host.download(block++, data.subarray(at, at + 1024));
      await settle('05');
    }
    await host.download(block, '');
    await settle('02');
  };
  const step = async (image = imageFor(board)) => {
    await send(board.phase, image);
    if (!/^00 .{23} 01$/.test(await phase())) return;
    const [returned, needsReset] = [host.returned(), board.stage !== 'u-boot'];
    await host.detach().catch(() => undefined);
    if (needsReset && board.variants.detach === 'needs-bus-reset') host.port.device!.reset();
    await returned;
  };
  const reach = async (wanted: number) => {
    while (board.phase !== 0xff && (board.stage !== 'u-boot' || board.phase !== wanted)) await step();
  };
  const reason = async () => bytes(await phase()).toString('latin1', 9);
  return { ...host, choose, phase, send, step, reach, reason };
}

test.each(MP1_VARIANTS)('$name: goes from ROM to done', async ({ chip, variants }) => {
  const host = connect({ chip, variants });
  await host.reach(0xfe);
  expect(await host.phase()).toBe('FE FF FF FF FF 00 00 00 00');
  expect(host.board.partition(0x10).equals(DATA)).toBe(true);
});

test('each stage has its own alternates and phase replies', async () => {
  const host = connect();
  const first = host.port.device;
  expect(await host.functional()).toBe('09 21 0F FF 00 00 04 10 01');
  expect((await host.alternates())[5]).toBe('@virtual /0xF1/1*512Ba');
  expect(await host.phase()).toBe('01 00 24 FC 2F 00 00 00 00');
  await host.step();
  expect(host.port.device).toBe(first);
  expect(await host.phase()).toBe('03 00 00 00 C7 00 00 00 00');
  await host.step();
  expect(await host.phase()).toBe('00 00 00 00 C2 00 00 00 00 00');
  await host.step();
  expect(await host.alternates()).toEqual([
    '@fsbl1/0x04/1*256Ke',
    '@env/0x05/1*256Ka',
    '@rootfs/0x10/1*16383Me',
    '@virtual/0xf1/1*512Be',
    '@OTP/0xf2/1*776Be',
    '@PMIC/0xf4/1*8Be',
  ]);
  await host.reach(0xfe);
  expect(host.board.phases.map(({ phase }) => phase)).toEqual([1, 3, 0, 4, 0x10, 0xfe]);
});

test.each([
  [makeStm32Image(LAYOUT, 1), 0x04],
  [LAYOUT, 0x00],
])('after the old TF-A, U-Boot finds the layout only by its header (%#)', async (layout, phase) => {
  const host = connect({ variants: { tfA: 'old' } });
  await host.step();
  await host.step(layout);
  await host.step();
  expect([host.board.stage, host.board.phase]).toEqual(['u-boot', phase]);
});

test('TF-A ignores block numbers and answers 3 then 5; an upload from the wrong alternate is fatal', async () => {
  const host = connect();
  await host.step();
  await host.choose(3);
  await host.download(7, '01 00');
  expect([await host.status(), await host.status()]).toEqual(['00 00 00 00 03 00', '00 00 00 00 05 00']);
  await host.abort();
  await expect(host.upload(0, 16)).rejects.toThrow(UsbStall);
  expect(host.board.phase).toBe(0xff);
});

test('U-Boot refuses a download that starts at block 2', async () => {
  const host = connect();
  await host.reach(4);
  await host.choose(4);
  await host.download(2, '01 02');
  expect(await host.status()).toBe('0E 00 00 00 0A 00');
  await host.clear();
  expect(await host.reason()).toContain('sequence number');
});

test('a partition reads back once, with its corrupted byte', async () => {
  const host = connect({ faults: [{ kind: 'corrupt-partition', id: 4, offset: 2 }] });
  await host.reach(0xfe);
  await host.choose(4);
  expect(await host.upload(0, 4)).toBe('00 01 12 03');
  await host.abort();
  await expect(host.upload(0, 4)).rejects.toThrow(UsbStall);
});

test('a bus reset just after DETACH reboots U-Boot', async () => {
  const host = connect();
  await host.reach(0);
  await host.send(0, LAYOUT);
  await host.detach();
  host.port.device!.reset();
  expect(host.board.stage).toBe('rom');
});

test.each([
  ['7 columns', Buffer.concat([bytes('EF BB BF'), Buffer.from('# comment\n'), LAYOUT])],
  ['7 columns', layoutOf('P 0x10 a System mmc0 0x4400 a.bin ')],
  ['Layout line', makeStm32Image(LAYOUT, 2)],
  ["missing 'P'", layoutOf('ED 0x10 a System mmc0 0x4400 none')],
  ['selected none', layoutOf('P 0x01 a Binary none 0x0 a.bin')],
  ['duplicated phase', layoutOf('P 0x10 a System mmc0 0x4400 a.bin', 'P 16 b System mmc0 0x8000 b.bin')],
  ['invalid address', layoutOf('P 0x10 a System mmc0 0x200 a.bin')],
  ['not aligned', layoutOf('P 0x10 a System nand0 0x200 a.bin')],
  ['mmc device 3 not found', layoutOf('P 0x10 a System mmc3 0x4400 a.bin')],
  ["Couldn't find part", layoutOf('- 0x10 a System mmc0 0x4400 a.bin')],
])('a layout fails with "%s" (%#)', async (reason, layout) => {
  const host = connect();
  await host.reach(0);
  await host.step(layout);
  expect(await host.reason()).toContain(reason);
});

test('a device error comes with its text', async () => {
  const host = connect({ faults: [{ kind: 'device-error', phase: 0x10, message: 'mmc write failed' }] });
  await host.reach(0xfe);
  expect(await host.phase()).toBe(`FF FF FF FF FF 00 00 00 00 ${text(Buffer.from('mmc write failed'))}`);
});

test('manifestation burns the OTP words with bit 31, and a locked word fails', async () => {
  const host = connect();
  await host.reach(0xfe);
  await host.send(0xf2, otpRequest(58, 0x1234, 0));
  await host.send(0xf2, otpRequest(57, 0x1234, 0xc0000000));
  expect(host.board.otp.slice(57, 59)).toEqual([
    { value: 0x1234, locked: true },
    { value: 0, locked: false },
  ]);
  await host.send(0xf2, otpRequest(57, 1, 0x80000000));
  expect(await host.reason()).toContain('locked');
});

test('partitions can be kept in files', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'mp1-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const host = connect({ folder });
  await host.reach(0xfe);
  expect(readFileSync(join(folder, 'mmc0-0x84400.bin')).equals(DATA)).toBe(true);
  expect(host.board.partitionSha256(0x10)).toBe(createHash('sha256').update(DATA).digest('hex'));
});
