import { existsSync, mkdtempSync, readFileSync, readlinkSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { autoDetect } from '@serialport/bindings-cpp';
import { expect, onTestFinished, test } from 'vitest';
import { Board, SimulatedPort, type PortOptions } from '../../simulator/index.js';
import { bytes, text } from './host.js';

const newBoard = (part = 'STM32F103CB') => new Board({ part, timeScale: 0 });

function openPort(options?: PortOptions) {
  const port = SimulatedPort.open(options);
  onTestFinished(() => port.close());
  port.insert(newBoard());
  return port;
}

async function openHost(path: string, baudRate = 115200) {
  const serial = await autoDetect().open({ path, baudRate, parity: 'even' });
  onTestFinished(() => (serial.isOpen ? serial.close() : undefined));
  const ask = async (hex: string, length: number) => {
    await serial.write(bytes(hex));
    const answer = Buffer.alloc(length);
    for (let got = 0; got < length;) got += (await serial.read(answer, got, length - got)).bytesRead;
    return text(answer);
  };
  return { ask, close: () => serial.close() };
}

function temporaryPath() {
  const folder = mkdtempSync(join(tmpdir(), 'gangflash-port-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return join(folder, 'tty');
}

test.each([
  [false, '7F 7F', '1F'],
  [true, '7F', '79'],
])('with resetOnOpen %s, the next host sends %s and gets %s', async (resetOnOpen, sent, answer) => {
  const port = openPort({ resetOnOpen });
  const first = await openHost(port.path);
  expect(await first.ask('7F', 1)).toBe('79');
  await first.close();
  expect(await (await openHost(port.path)).ask(sent, 1)).toBe(answer);
});

test.each([57600, 250000])('the board measures %i baud', async (baud) => {
  const port = openPort();
  await (await openHost(port.path, baud)).ask('7F', 1);
  expect(port.board!.log).toEqual([{ command: 'sync', baud }]);
});

test('boards can be swapped under an open port', async () => {
  const port = openPort();
  const { ask } = await openHost(port.path);
  await ask('7F', 1);
  port.insert(newBoard('STM32G071RB'));
  expect([await ask('7F', 1), await ask('02 FD', 5)]).toEqual(['79', '79 01 04 60 79']);
  port.remove();
  expect(port.board).toBeUndefined();
});

test('a board cannot be in two ports', () => {
  const board = openPort().board!;
  expect(() => openPort().insert(board)).toThrow(/connected elsewhere/);
});

test('closing the port fails its host and removes the link', async () => {
  const link = temporaryPath();
  const port = openPort({ link });
  expect(readlinkSync(link)).toBe(port.path);
  const { ask } = await openHost(link);
  port.close();
  await expect(ask('7F', 1)).rejects.toThrow();
  expect(() => readlinkSync(link)).toThrow(/ENOENT/);
});

test('a link replaces an older link, but never a file', () => {
  const link = temporaryPath();
  const older = openPort({ link });
  const newer = openPort({ link });
  older.close();
  expect(readlinkSync(link)).toBe(newer.path);
  newer.close();
  expect(existsSync(link)).toBe(false);

  writeFileSync(link, 'kept');
  expect(() => SimulatedPort.open({ link })).toThrow(/EEXIST/);
  expect(readFileSync(link, 'utf8')).toBe('kept');
});
