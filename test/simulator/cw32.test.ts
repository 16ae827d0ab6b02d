import { describe, expect, test } from 'vitest';
import { findPart } from '../../core/parts/catalogue.js';
import { crcOf, CW32_IDENTITY, ispHost, le, QUERY } from './framed-host.js';
import { BLANK, bytes, MARK, marks, repeat, text } from './host.js';

const PART = 'CW32F030x8';
const ERASE = `24 ${repeat('FF', 8)}`;
const base = (address: number) => `20 00 00 ${le(address, 4)}`;

test("the vendor's Query and the computed vectors", () => {
  const { send, ask, peek } = ispHost(PART, { contents: marks(0) });
  expect(send(QUERY)).toBe(CW32_IDENTITY);
  expect(send('65 07 20 00 00 00 00 00 00 28 2D')).toMatch(/^65 01 00 /);
  expect(send('65 09 24 FF FF FF FF FF FF FF FF 28 21')).toMatch(/^65 01 00 /);
  expect([peek(0, 4), ask('2A 00 00 00 02')]).toEqual([BLANK, '00 69 56']);
});

test.each([
  ['x25', '6E 90'],
  ['ccitt-false', 'B1 29'],
  ['kermit', '89 21'],
] as const)('the range CRC %s has its check value', (rangeCrc, crc) => {
  const contents = [{ address: 0, data: Buffer.from('123456789') }];
  expect(ispHost(PART, { contents, variants: { rangeCrc } }).ask('2A 00 00 09 00')).toBe(`00 ${crc}`);
});

test.each([
  ['2C', '90'],
  ['2D', '90'],
  ['11 00 00', '91'],
  ['20 01 00 00 00 00 00', '91'],
  ['24 FF', '91'],
  ['2A 00 00 07 00', '91'],
  [`28 00 00 ${repeat('00', 249)}`, '91'],
  ['29 FF FF 02', '91'],
  ['30 04', '91'],
  ['40 00 00 04 00 00 00', '91'],
])('%s is refused with %s', (body, status) => {
  const { ask, board } = ispHost(PART);
  expect([ask(body), board.touched]).toEqual([status, false]);
});

test('a bad CRC is reported, and a read of 255 bytes wraps the length', () => {
  const { send, ask } = ispHost(PART);
  expect(send('65 01 10 65 F4')).toMatch(/^65 01 80 /);
  expect(bytes(ask('29 00 00 FE'))).toHaveLength(255);
  expect(send(`65 04 29 00 00 FF ${le(crcOf('65 04 29 00 00 FF'), 2)}`)).toMatch(/^65 00 00 FF /);
});

test("the vendor's divisor 52 at 6 MHz stays at 115200, and 6 leaves it", () => {
  const { ask } = ispHost(PART, { variants: { uclkMhz: 6, queryName: [0x41] } });
  expect([ask('11 34 00'), ask('11 06 00'), ask('10')]).toEqual(['00', '00', '']);
  expect(ask('10', 1_000_000)).toBe('00 06 00 08 00 41');
});

test('PPS can be refused, or answered at the new rate', () => {
  const { ask } = ispHost(PART, { variants: { leastDivisor: 16, baudSwitch: 'before-reply' } });
  expect(ask('11 0F 00')).toBe('91');
  expect(ask('11 18 00')).not.toBe('00');
  expect(ask('22', 1_000_000)).toBe('00');
});

test('offsets add to the base, for writing, reading and erasing', () => {
  const { ask, peek } = ispHost('CW32L083xB');
  expect([ask(base(0x10000)), ask(`28 00 02 ${MARK}`), ask('22')]).toEqual(['00', '00', '99']);
  expect([peek(0x10200, 4), peek(0x200, 4), ask('29 00 02 04')]).toEqual([MARK, BLANK, `00 ${MARK}`]);
  expect([ask('26 FF 03'), ask('22')]).toEqual(['00', '00']);
});

test.each([
  ['fails', '98'],
  ['merges', '00'],
] as const)('where overwriting %s, the same write again gets %s', (overwrite, status) => {
  const { ask } = ispHost(PART, { contents: marks(0), variants: { overwrite } });
  expect([ask(`28 00 00 ${MARK}`), ask('28 00 00 EE')]).toEqual([status, '98']);
});

test('bytes take twice as long as words', () => {
  const [words, loose] = ['00', '01'].map((offset) => {
    const { ask, board } = ispHost(PART);
    ask(`28 ${offset} 00 ${MARK}`);
    return board.flashMs;
  });
  expect(loose).toBeCloseTo(words! * 2);
});

test('UID, size and name are where the part says', () => {
  const { ask } = ispHost(PART, { uid: '00112233445566778899' });
  ask(base(0x12600));
  expect([ask('29 60 00 0A'), ask('29 28 00 04')]).toEqual(['00 00 11 22 33 44 55 66 77 88 99', '00 00 00 01 00']);
  expect([ask('29 10 00 0D'), ask('28 60 00 00')]).toEqual([`00 ${text(Buffer.from('CW32F030C8T6'))} 00`, '93']);
  expect(ispHost('CW32F003x4', { uid: '00112233445566778899' }).peek(0x0010084c, 5)).toBe('55 66 77 88 44');
  expect(ispHost(PART, { variants: { sizeUnit: 'kib' } }).peek(0x12628, 4)).toBe('40 00 00 00');
});

test('Jump starts the program', () => {
  const { ask, board } = ispHost(PART, { contents: marks(0) });
  expect([ask('40 00 00 00 00 00 00'), board.state, ask('10')]).toEqual(['00', 'running', '']);
});

test('an L010 writes only while its routine is in RAM', () => {
  const filler = repeat('00', 142);
  const tails = Array.from({ length: 0x10000 }, (_, i) => le(i, 2));
  // The CRC is linear, so the bits of the last two bytes can be tried apart.
  const zero = crcOf(`${filler} 00 00`);
  const effects = Array.from({ length: 16 }, (_, bit) => crcOf(`${filler} ${le(1 << bit, 2)}`) ^ zero);
  const tail = tails.find(
    (_, i) => effects.reduce((crc, by, bit) => ((i >> bit) & 1 ? crc ^ by : crc), zero) === 0x5707,
  );
  const { ask, board } = ispHost('CW32L010x8');
  const write = (offset: string) => ask(`28 ${offset} 00 ${MARK}`);
  expect([write('00'), ask(`27 00 08 ${filler} 00 00`), write('00')]).toEqual(['98', '00', '98']);
  expect([board.touched, ask(`27 00 08 ${filler} ${tail}`), write('00')]).toEqual([false, '00', '00']);
  board.reset();
  expect(write('04')).toBe('98');
});

test('EEPROM takes whole erased pages, and OTP one write', () => {
  const eeprom = { address: 0x80000, length: 32, pageSize: 8 };
  const part = { ...findPart('CW32L011x8'), eeprom, otp: { address: 0x00100760, length: 22 } };
  const { ask } = ispHost('', { part });
  const page = `28 08 00 ${MARK} ${MARK}`;
  ask(base(eeprom.address));
  expect([`28 08 00 ${MARK}`, page, page, '26 09 00', page].map((body) => ask(body)).join()).toBe('91,00,98,00,00');
  ask(base(0x00100760));
  expect(['28 00 00 F0', '28 00 00 00', '26 00 00', ERASE, '22'].map((body) => ask(body)).join()).toBe(
    '00,98,94,00,00',
  );
  expect(ask('29 00 00 01')).toBe('00 F0');
});

describe('levels', () => {
  const GUARDED = ['29 00 00 04', '28 08 00 00', ERASE, '2A 00 00 08 00', '40 00 00 00 00 00 00'];

  test('a level refuses access, and dropping it erases', () => {
    const { ask, peek } = ispHost(PART, { contents: marks(0) });
    expect([ask('30 01'), ask('30 55')]).toEqual(['00 01', '00 01']);
    expect(GUARDED.map((body) => ask(body))).toEqual(['92', '93', '94', '95', '96']);
    expect([ask('30 00'), peek(0, 4)]).toEqual(['00 00', BLANK]);
  });

  test('level 3 is silent for good', () => {
    const { ask, board } = ispHost(PART);
    expect([ask('30 03'), ask('10')]).toEqual(['00 03', '']);
    board.reset();
    expect([ask('10'), board.protection]).toEqual(['', 'permanent']);
  });

  test('some chips have only 0 and 2, and leave more open', () => {
    const variants = { levels: '0-and-2', erasesWhileProtected: true, signatureWhileProtected: true } as const;
    const { ask } = ispHost(PART, { variants, protected: true });
    expect([ask('30 55'), ask('30 01'), ask('30 03'), ask(ERASE)]).toEqual(['00 02', '91', '91', '00']);
    expect([ask(base(0x12628)), ask('29 02 00 01')]).toEqual(['00', '00 01']);
  });

  test.each([
    [false, '00 00'],
    [true, '00 02'],
  ])('a level that waits for a reset, with resetsAfterLevel %s', (resetsAfterLevel, reported) => {
    const { ask, board } = ispHost(PART, { variants: { levelTakesEffect: 'after-reset', resetsAfterLevel } });
    expect([ask('30 02'), ask('30 55')]).toEqual(['00 02', reported]);
    board.reset();
    expect(ask('30 55')).toBe('00 02');
  });
});

describe('the SDK area', () => {
  const KEY = '01 23 45 67 89 AB CD EF';
  const REVERSED = 'EF CD AB 89 67 45 23 01';
  const sdkArea = { firstPage: 120, key: '0123456789ABCDEF' };
  const contents = marks(0, 0xf000);

  test('is closed, and spared by a key of all FF', () => {
    const { ask, peek } = ispHost('CW32L011x8', { contents, variants: { sdkArea } });
    const requests = ['29 00 F0 04', '28 08 F0 00', '26 00 F0', '2A F8 EF 10 00', ERASE, '22'];
    expect(requests.map((body) => ask(body))).toEqual(['92', '93', '94', '95', '00', '00']);
    expect([peek(0, 4), peek(0xf000, 4)]).toEqual([BLANK, MARK]);
  });

  test.each([
    ['address', KEY, REVERSED],
    ['reversed', REVERSED, KEY],
  ] as const)('takes its key in %s order', (sdkKeyOrder, right, wrong) => {
    const { ask, peek } = ispHost('CW32L011x8', { contents, variants: { sdkArea, sdkKeyOrder } });
    expect([ask(`24 ${wrong}`), peek(0, 4)]).toEqual(['94', MARK]);
    expect([ask(`24 ${right}`), ask('29 00 F0 04')]).toEqual(['00', `00 ${BLANK}`]);
  });

  test.each([
    ['after-reset', '00 FF'],
    ['at-once', '92'],
  ] as const)('is switched on by its marker, %s', (sdkTakesEffect, atOnce) => {
    const { ask, board } = ispHost('CW32L011x8', { variants: { sdkTakesEffect } });
    const marker = `${KEY} 78 7F 5A 5A A5 A5`;
    expect([ask(`28 F0 FF ${marker} ${le(crcOf(marker), 2)}`), ask('29 00 F0 01')]).toEqual(['00', atOnce]);
    board.reset();
    expect([ask('29 00 F0 01'), ask('29 FF EF 01')]).toEqual(['92', '00 FF']);
  });
});

test("an HC32's checksum erases the chip, and its jump protects it", () => {
  const { ask, peek, board } = ispHost(PART, { contents: marks(0) });
  expect([ask('24 00 00 00 00 00 02 00 00'), peek(0, 4)]).toEqual(['00', BLANK]);
  expect([ask('30 03 01 00 00'), board.protection]).toEqual(['00 03', 'permanent']);
});
