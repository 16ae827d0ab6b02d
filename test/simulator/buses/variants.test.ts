import { expect, test } from 'vitest';
import * as buses from '../../../simulator/buses/index.js';
import { connect } from '../host.js';

test('every case makes a board that is in its bootloader', () => {
  const boards = [
    ...buses.SPI_VARIANTS.map((options) => new buses.SpiBoard(options)),
    ...buses.I2C_VARIANTS.map((options) => new buses.I2cBoard(options)),
    ...buses.CAN_VARIANTS.map((options) => new buses.CanBoard(options)),
    ...buses.FDCAN_VARIANTS.map((options) => new buses.CanBoard({ ...options, fd: true })),
  ];
  expect(new Set(boards.map((board) => board.state))).toEqual(new Set(['bootloader']));
});

test("a board refuses another bus's switch and a part without that bus", () => {
  expect(() => new buses.CanBoard({ part: 'STM32F105RC', variants: { pageWidth: 1 } })).toThrow(/pageWidth/);
  expect(() => new buses.I2cBoard({ part: 'FT32F072xB' })).toThrow(/no I2C bootloader/);
});

test('USART has the Special commands that the variant lists', () => {
  const specialCommands = [
    { opcode: 0x54, data: [0xaa], status: [0x00] },
    { opcode: 0x02, extended: true },
  ];
  const { board, exchange, send } = connect('STM32U575ZI', { variants: { specialCommands } });
  expect(send('00 FF')).toContain('44 50 51 63');
  expect(exchange('50 AF', '00 54 54', '00 00 00')).toBe('79 79 79 00 01 AA 00 01 00 79');
  expect(exchange('51 AE', '00 02 02', '00 01 05 04', '00 01 06 07')).toBe('79 79 79 79 00 00 79');
  expect(board.log.at(-1)).toEqual({ command: 'extended-special', opcode: 2, data: [5], extra: [6] });
  expect(exchange('50 AF', '00 02 02')).toBe('79 1F');
  expect(exchange('50 AF', '00 54 54', '00 81')).toBe('79 79 1F');
});
