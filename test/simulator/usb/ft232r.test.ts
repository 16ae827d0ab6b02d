import { expect, test } from 'vitest';
import { Board } from '../../../simulator/index.js';
import { Ft232r, type Ft232rOptions } from '../../../simulator/usb/index.js';
import { bytes, FLASH, marks, text } from '../host.js';
import { plug } from './host.js';

function connect(options?: Ft232rOptions) {
  const adapter = new Ft232r(options);
  const board = new Board({ part: 'STM32F103CB', timeScale: 0, contents: marks(FLASH) });
  adapter.insert(board);
  const { port, tell } = plug(adapter);
  const set = (request: number, value: number) => tell(0x40, request, value);
  const exchange = async (hex: string) => {
    await port.device!.bulkOut(2, bytes(hex));
    return text(await port.device!.bulkIn(1, 512));
  };
  return { adapter, board, set, exchange };
}

test('the divisor sets the rate, and each packet starts with the modem status', async () => {
  const { adapter, set, exchange } = connect();
  await set(3, 0x4138);
  expect(adapter.baud).toBe(9600);
  await set(4, 0x0208);
  await set(9, 1);
  expect(await exchange('7F')).toBe('01 60 79');
  expect(await exchange('11 EE 08 00 00 00 08 3F C0')).toMatch(/^01 60 79 79 79 11 22 33 44( FF){55} 01 60( FF){5}$/);
});

test('DTR and RTS move only when their mask bits are set', async () => {
  const { board, set } = connect({ wiring: { reset: 'dtr', boot: 'rts' } });
  await set(1, 0x0303);
  expect(board.state).toBe('reset');
  await set(1, 0x0100);
  expect(board.state).toBe('bootloader');
});

test('CBUS lines drive the pins only as outputs', async () => {
  const { board, set } = connect({ gpio: { reset: '!cbus0', boot: 'cbus1' } });
  expect(board.state).toBe('running');
  await set(0x0b, 0x2032);
  expect(board.state).toBe('reset');
  await set(0x0b, 0x2022);
  expect(board.state).toBe('bootloader');
});
