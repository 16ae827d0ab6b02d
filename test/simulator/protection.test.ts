import { describe, expect, test } from 'vitest';
import { BLANK, connect, FLASH, MARK, marks, repeat } from './host.js';

const F1_OPTIONS = 0x1ffff800;
const G_OPTIONS = 0x1fff7800;
const contents = marks(FLASH);

describe('read protection', () => {
  test('protect, refuse, unprotect, erase', () => {
    const { send, sync, board, peek } = connect('STM32F103CB', { contents });
    expect([send('82 7D'), send('00 FF'), sync(), board.protection]).toEqual(['79 79', '', '79', 'readout']);
    for (const frame of ['11 EE', '21 DE', '31 CE', '43 BC', '63 9C', '73 8C', '82 7D']) expect(send(frame)).toBe('1F');
    expect(send('01 FE')).toBe('79 22 00 00 79');
    expect([send('92 6D'), sync(), board.protection, peek(FLASH, 4)]).toEqual(['79 79', '79', 'none', BLANK]);
  });

  test('an F030 NACKs Read twice, and Erase once', () => {
    const { send } = connect('STM32F030C8', { protected: true });
    expect([send('11 EE'), send('44 BB')]).toEqual(['1F 1F', '1F']);
  });

  test('an L1 is erased only by a change of level', () => {
    const { send, peek } = connect('STM32L152RE', { contents });
    expect([send('92 6D'), peek(FLASH, 4)]).toEqual(['79 79', MARK]);
  });

  test('level 2 is silent for good', () => {
    const { write, sync, board } = connect('STM32F072CB', { contents });
    expect(write(F1_OPTIONS, `CC 33 ${repeat('FF 00', 7)}`)).toBe('79 79 79');
    board.reset();
    expect([sync(), board.protection, board.state]).toEqual(['', 'permanent', 'running']);
  });

  test.each([
    ['STM32F103CB', 'A5 5A', 'none'],
    ['STM32F103CB', 'AA 55', 'readout'],
    ['STM32F103CB', 'CC 33', 'readout'],
    ['STM32F072CB', 'AA 55', 'none'],
    ['STM32F072CB', 'AA 00', 'readout'],
    ['STM32F072CB', 'CC 00', 'readout'],
  ])('on an %s, %s gives %s', (part, rdp, protection) => {
    const { write, board } = connect(part);
    write(F1_OPTIONS, `${rdp} ${repeat('FF 00', 7)}`);
    expect(board.protection).toBe(protection);
  });

  test('some ROMs load new option bytes only at power-on', () => {
    const { send, board } = connect('STM32G071RB', { variants: { reloadsOptions: false } });
    send('82 7D');
    expect(board.protection).toBe('none');
    board.reset();
    expect(board.protection).toBe('readout');
  });
});

describe('option bytes', () => {
  test.each([
    ['STM32F103CB', F1_OPTIONS, `A5 5A ${repeat('FF 00', 7)}`],
    ['STM32F407VG', 0x1fffc000, 'EF AA 10 55 EF AA 10 55 FF 3F 00 C0 FF 3F 00 C0'],
    ['STM32L053R8', 0x1ff80000, 'AA 00 55 FF 70 80 8F 7F 00 00 FF FF'],
    ['STM32G071RB', G_OPTIONS, 'AA FE FF FF 55 01 00 00'],
    ['STM32G474RE', G_OPTIONS, 'AA F8 EF FF 55 07 10 00'],
  ])('of an %s as shipped', (part, address, expected) => {
    expect(connect(part).read(address, expected.split(' ').length)).toBe(expected);
  });

  test.each(['F103CB', 'F205RB', 'F746ZG', 'L152RE', 'G474RE', 'C031C6', 'WLE5CC', 'U575ZI', 'H723ZG', 'H503CB'])(
    'of an %s can be written back unchanged',
    (code) => {
      const { read, write, sync, board } = connect(`STM32${code}`);
      const { address, length } = board.part.optionBytes!;
      const before = read(address, length);
      expect([write(address, before), sync(), read(address, length)]).toEqual(['79 79 79', '79', before]);
      expect([board.protection, board.writeProtectedSectors]).toEqual(['none', []]);
    },
  );

  test('are written from their base only, and all erased first', () => {
    const { write, peek, board } = connect('STM32F103CB', { variants: { writeProtected: [0] } });
    expect(write(F1_OPTIONS + 4, '12 ED 34 CB')).toBe('79 1F');
    write(F1_OPTIONS, 'A5 5A FF 00');
    expect([peek(F1_OPTIONS + 4, 12), board.writeProtectedSectors]).toEqual([repeat('FF', 12), []]);
  });

  test('clearing DBANK doubles the pages of a G474', () => {
    const { read, write, sync, erase, peek } = connect('STM32G474RE', { contents: marks(FLASH + 0x800) });
    write(G_OPTIONS, `AA F8 AF FF 55 07 50 00 ${read(G_OPTIONS + 8, 32)}`);
    sync();
    expect([erase(128), erase(0), peek(FLASH + 0x800, 4)]).toEqual(['79 1F', '79 79', BLANK]);
  });
});

describe('write protection', () => {
  test.each([
    ['STM32F072CB', 0x1000, 0x1ffff808, 'F9 06'],
    ['STM32F411CE', 0x4000, 0x1fffc008, 'F9 3F 06 C0'],
    ['STM32L053R8', 0x1000, 0x1ff80008, '06 00 F9 FF'],
    ['STM32G071RB', 0x800, 0x1fff7818, '01 00 02 00 FE FF FD FF'],
    ['STM32L431CB', 0x800, 0x1fff7818, '01 FF 02 FF FE 00 FD 00'],
    ['STM32H743ZI', 0x20000, 0x52002038, 'F9 00 00 00'],
  ])('on an %s shows in the option bytes and swallows writes', (part, sector, address, expected) => {
    const { protect, sync, send, read, write, board } = connect(part);
    const takesWrite = (at: number) => write(at, repeat(MARK, 8)) === '79 79 79' && read(at, 4) === MARK;
    protect(0);
    sync();
    expect([protect(1, 2), sync(), board.writeProtectedSectors]).toEqual(['79 79', '79', [1, 2]]);
    expect(read(address, expected.split(' ').length)).toBe(expected);
    const edges = [sector - 32, sector, 3 * sector - 32, 3 * sector];
    expect(edges.map((offset) => takesWrite(FLASH + offset))).toEqual([true, false, false, true]);
    expect([send('73 8C'), sync(), takesWrite(FLASH + sector)]).toEqual(['79 79', '79', true]);
  });

  test('follows written option bytes, and makes erasing a silent failure', () => {
    const { write, sync, erase, exchange, peek, board } = connect('STM32F072CB', { contents });
    write(F1_OPTIONS, `AA 55 ${repeat('FF 00', 3)} FE 01 ${repeat('FF 00', 3)}`);
    sync();
    expect([erase(0), exchange('44 BB', 'FF FF 00')]).toEqual(['79 79', '79 79']);
    expect([board.writeProtectedSectors, peek(FLASH, 4)]).toEqual([[0], MARK]);
  });
});

describe('boot', () => {
  test('a programmed G0 ignores its boot pin, unless nBOOT_SEL is clear', () => {
    expect(connect('STM32G071RB', { contents }).board.state).toBe('running');
    expect(connect('STM32G071RB', { contents, variants: { nBootSel: false } }).board.state).toBe('bootloader');
  });

  test('a G0 starts its program when it is protected', () => {
    const { write, send, sync, board } = connect('STM32G071RB');
    write(FLASH, repeat(MARK, 2));
    expect([send('82 7D'), sync(), board.state]).toEqual(['79 79', '', 'running']);
  });

  test('a chip that powered up blank returns to its bootloader until the power is cycled', () => {
    const { write, board } = connect('STM32F091CC');
    write(FLASH, MARK);
    board.reset({ bootPin: false, keepPower: true });
    expect(board.state).toBe('bootloader');
    board.reset({ bootPin: false });
    expect(board.state).toBe('running');
  });

  test('a ROM that clears the empty flag does not come back from a reset', () => {
    const { board } = connect('STM32G070RB', { variants: { emptyCheck: 'cleared-on-entry' } });
    board.reset({ keepPower: true });
    expect(board.state).toBe('crashed');
  });
});
