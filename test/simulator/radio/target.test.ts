import { afterEach, expect, test, vi } from 'vitest';
import { withFcs } from '../../../simulator/radio/checksums.js';
import { RADIO_VARIANTS, RadioTarget, type RadioTargetOptions } from '../../../simulator/radio/index.js';
import { BLANK, bytes, MARK, marks, text } from '../host.js';

const APPLICATION = 0x08003000;
const ADDRESS = '08 00 30 00 38';
const BLOCK = '03 11 22 33 44 47';
const TARGET = '78 56 34 12 02 E1 80 00';
const HOST = '01 00 00 00 00 00 00 02';

function attach(options: RadioTargetOptions = {}) {
  const target = new RadioTarget({ eui64: '00:80:E1:02:12:34:56:78', timeScale: 0, ...options });
  const frames: Buffer[] = [];
  target.connect((frame) => frames.push(frame));
  let sequence = 0x10;
  const replies = () =>
    frames
      .splice(0)
      .map((frame) => text(frame.subarray(21, -2)))
      .join(' | ');
  const resend = (payload: string) => {
    target.receive(withFcs(bytes(`61 CC ${sequence.toString(16)} 0B B0 ${TARGET} ${HOST} ${payload}`)));
    return replies();
  };
  const send = (...payloads: string[]) => payloads.map((payload) => (sequence++, resend(payload))).join(' | ');
  return { target, frames, replies, send, resend, peek: (address: number) => text(target.read(address, 4)) };
}

afterEach(() => void vi.restoreAllMocks());

test('answers a broadcast and a unicast with unicasts, and acknowledges only the second', () => {
  const { target, frames } = attach();
  expect(text(withFcs(Buffer.from('123456789')).subarray(-2))).toBe('89 21');
  expect(target.receive(bytes(`01 C8 00 FF FF FF FF 0B B0 ${HOST} 01 FE A5 36`))).toBe(false);
  expect(target.receive(bytes(`61 CC 01 0B B0 ${TARGET} ${HOST} 02 FD 7F 2D`))).toBe(true);
  expect(frames.map((frame) => text(frame.subarray(0, -2)))).toEqual([
    `61 CC 00 0B B0 ${HOST} ${TARGET} 79 01 00 00 79`,
    `61 CC 01 0B B0 ${HOST} ${TARGET} 79 01 09 A8 79`,
  ]);
});

test('ignores a wrong FCS, another channel and a broadcast Erase', () => {
  const { target, frames } = attach();
  target.receive(bytes(`61 CC 01 0B B0 ${TARGET} ${HOST} 02 FD 7F 2E`));
  target.receive(bytes(`61 CC 01 0B B0 ${TARGET} ${HOST} 02 FD 7F 2D`), 16);
  target.receive(withFcs(bytes(`01 C8 00 FF FF FF FF 0B B0 ${HOST} 43 BC`)));
  expect(frames).toEqual([]);
});

test('erases, writes, reads and starts', () => {
  const { target, send } = attach({ contents: marks(APPLICATION) });
  expect(send('00 FF')).toBe('79 08 01 00 01 02 11 21 31 43 36 79');
  expect(send('31 CE', ADDRESS, BLOCK)).toBe('79 | 79 | 1F');
  expect(send('43 BC', '01 0C 0D 00', '31 CE', ADDRESS, BLOCK)).toBe('79 | 79 | 79 | 79 | 79');
  expect(send('11 EE', ADDRESS, '03 FC', '11 EE', ADDRESS, '60 9F')).toBe(`79 | 79 | 79 ${MARK} | 79 | 79 | 1F`);
  expect([send('21 DE', ADDRESS), target.state, send('02 FD')]).toEqual(['79 | 79 79', 'running', '']);
});

test('a Write Incremental that is repeated after a lost reply lands twice', () => {
  const { target, send, peek } = attach({ faults: [{ kind: 'lost-ack', write: 0 }] });
  expect(send('36 C9', BLOCK, '36 C9', BLOCK)).toBe('79 |  | 79 | 79');
  expect([peek(APPLICATION), peek(APPLICATION + 4), target.writePointer]).toEqual([MARK, MARK, APPLICATION + 8]);
});

test.each([
  [true, ''],
  [false, '1F'],
])('with dropsRepeats %s, a repeated frame gets "%s"', (dropsRepeats, reply) => {
  const { send, resend } = attach({ variants: { dropsRepeats } });
  expect([send('31 CE'), resend('31 CE')]).toEqual(['79', reply]);
});

test('takes Get ID for the length of a Read, unless the step has timed out', () => {
  const { send } = attach({ variants: { stepTimeoutMs: 5000 } });
  expect(send('11 EE', ADDRESS, '02 FD')).toBe('79 | 79 | 79 FF FF FF');
  send('11 EE', ADDRESS);
  vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 6000);
  expect(send('02 FD')).toBe('79 01 09 A8 79');
});

test.each([
  ['open', '79', false, 'crashed'],
  ['ack', '79', true, 'bootloader'],
  ['nack', '1F', true, 'bootloader'],
] as const)('shows an erase of its own pages when they are %s', (bootloaderPages, reply, intact, state) => {
  const { target, send } = attach({ variants: { bootloaderPages } });
  expect(send('43 BC', '00 0B 0B')).toBe(`79 | ${reply}`);
  target.reset();
  expect([target.bootloaderTouched, target.bootloaderIntact, target.state]).toEqual([true, intact, state]);
});

test('the large part gives its whole flash to the application', () => {
  const { target, send, peek } = attach({ flashKib: 256, contents: marks(0x08000400) });
  expect(send('02 FD', '43 BC', '00 00 00')).toBe('79 01 09 B0 79 | 79 | 79');
  expect([peek(0x08000400), target.bootloaderTouched]).toEqual([BLANK, false]);
});

test('a protected chip answers only the Gets', () => {
  expect(attach({ protected: true }).send('11 EE', '43 BC', '02 FD')).toBe('1F | 1F | 79 01 09 A8 79');
});

test('the cases set every switch', () => {
  const set = new Set(RADIO_VARIANTS.flatMap(({ variants }) => Object.keys(variants)));
  for (const options of RADIO_VARIANTS) expect(new Set(Object.keys(new RadioTarget(options).variants))).toEqual(set);
});
