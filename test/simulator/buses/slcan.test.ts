import { expect, test } from 'vitest';
import { CanBoard, SimulatedSlcanPort, type SlcanOptions } from '../../../simulator/buses/index.js';
import { openTerminal } from './terminal.js';

const BELL = '\x07';

async function expectDialogue(options: SlcanOptions, sent: string, answer: string) {
  const port = SimulatedSlcanPort.open(options);
  port.insert(new CanBoard({ part: 'STM32F105RC', timeScale: 0 }));
  const { write, take } = openTerminal(port);
  write(Buffer.from(`${sent}V\r`));
  expect(String(await take((heard) => heard.indexOf('V1013') + 1 && heard.length))).toBe(`${answer}V1013\r`);
}

test('carries frames once it has a rate and is open', () =>
  expectDialogue(
    {},
    't0790\rO\rS4\rO\rt0790\rt0020\r',
    `${BELL}${BELL}\r\rz\rt079179\rz\rt002179\rt00220418\rt002179\r`,
  ));

test('flags a bus error at a wrong rate', () => expectDialogue({}, 'S6\rO\rt0790\rF\r', '\r\rz\rF80\r'));

test('misses the second ACK of Speed until it is reopened at the new rate', () =>
  expectDialogue({ quiet: true }, 'S4\rO\rt0790\rt003104\rt0790\rC\rS8\rO\rt0790\r', 't079179\rt003179\rt07911F\r'));

test('refuses a rate while left open, and a frame of the wrong length', () =>
  expectDialogue({ leftOpenAt: 500_000 }, 'S4\rt07921\rC\rC\r', `${BELL}${BELL}\r${BELL}`));
