import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { DfuBoard, UsbIpServer } from '../../../simulator/usb/index.js';
import { ByteReader } from '../../../simulator/usb/usbip/byte-reader.js';
import { bytes, text } from '../host.js';
import { plug } from './host.js';

async function open(request: string) {
  const { port } = plug(new DfuBoard({ part: 'STM32C551CC', timeScale: 0 }));
  const server = await UsbIpServer.open();
  onTestFinished(() => server.close());
  server.add(port);
  const socket = connect(server.port, server.host);
  const reader = new ByteReader(socket);
  const send = (hex: string) => socket.write(bytes(hex));
  send(request);
  return { port, send, read: async (length: number) => text(await reader.read(length)) };
}

const importOf = (busId: string) => `0111 8003 00000000 ${Buffer.from(busId).toString('hex').padEnd(64, '0')}`;
const controlIn = (sequence: string, setup: string) =>
  `00000001 ${sequence} 00010001 00000001 00000000 00000000 00000040 ${'00'.repeat(12)} ${setup}`;

test('the list has each device with its interface', async () => {
  const { read } = await open('0111 8005 00000000');
  expect(await read(12)).toBe('01 11 00 05 00 00 00 00 00 00 00 01');
  expect(await read(316)).toMatch(/00 00 00 02 04 83 DF 11 22 00 00 00 00 01 01 01 FE 01 02 00$/);
});

test('an unknown bus ID is refused', async () => {
  expect(await (await open(importOf('1-2'))).read(8)).toBe('01 11 00 03 00 00 00 04');
});

test('transfers are answered, stalled and unlinked, until the device leaves', async () => {
  const { port, send, read } = await open(importOf('1-1'));
  await read(320);
  send(controlIn('00000001', 'A1 03 0000 0000 0600'));
  expect(await read(54)).toMatch(/^00 00 00 03 00 00 00 01( 00){19} 06( 00){20} 00 00 00 00 02 00$/);
  send(controlIn('00000002', 'A1 02 0100 0000 0600'));
  expect(await read(48)).toContain('FF FF FF E0');
  send(controlIn('00000003', '81 06 0021 0000 0900'));
  send(`00000002 00000004 00010001 00000000 00000000 00000003 ${'00'.repeat(24)}`);
  expect(await read(48)).toMatch(/^00 00 00 04 00 00 00 04( 00){12} FF FF FF 98/);
  port.remove();
  await expect(read(1)).rejects.toThrow('ended');
});
