import { expect, test } from 'vitest';
import { hdlcFrame, HdlcReader } from '../../../simulator/radio/hdlc.js';
import { RadioTarget, SimulatedDongle, type DongleOptions } from '../../../simulator/radio/index.js';
import { openTerminal } from '../buses/terminal.js';
import { bytes, repeat, text } from '../host.js';

const GET_ID = '61 CC 01 0B B0 78 56 34 12 02 E1 80 00 01 00 00 00 00 00 00 02 02 FD 7F 2D';
const SEND_GET_ID = `03 71 19 00 ${GET_ID} 0F 04 03 01`;
const ID_REPLY = /^80 06 71 1C 00 61 CC 00 0B B0 .* 79 01 09 A8 79 00 00 D0 9C 00 00 0A 00 0F /;

function attach(options: DongleOptions = {}) {
  const dongle = SimulatedDongle.open({ order: 'result-first', ...options });
  const target = new RadioTarget({ eui64: '0080E10212345678', timeScale: 0 });
  dongle.add(target);
  const { write, take } = openTerminal(dongle);
  const nextFrame = () => take((heard) => heard.indexOf(0x7e, 1) + 1);
  const next = async () => text(new HdlcReader().push(await nextFrame())[0]!);
  const ask = (...bodies: string[]) => (write(Buffer.concat(bodies.map((body) => hdlcFrame(bytes(body))))), next());
  const setUp = async (address = '02 00 00 00 00 00 00 01') => {
    for (const setting of ['20 01', '21 0F', '36 0B B0', `34 ${address}`, '38 00', '37 01']) {
      expect(await ask(`81 03 ${setting}`)).toBe(`81 06 ${setting}`);
    }
  };
  /** The answer to a no-op, which shows that nothing else was on its way. */
  const expectQuiet = async () => expect(await ask('8F 00')).toBe('8F 06 00 00');
  return { dongle, target, write, nextFrame, next, ask, setUp, expectQuiet };
}

test('frames as HDLC-lite, and refuses a PAN while the PHY is off', async () => {
  const { dongle, write, nextFrame, next } = attach();
  dongle.reset();
  expect(text(await nextFrame())).toBe('7E 80 06 00 70 EE 74 7E');
  write(bytes('7E 80 01 02 93 7E 7E 80 01 02 92 7E 7E 83 03 36 0B B0 77 7C 7E'));
  expect([await next(), await next()]).toEqual(['80 06 00 72', '83 06 00 04']);
});

test('escapes the five reserved bytes', async () => {
  const { write, nextFrame } = attach({ eui64: '7E7D1113F8000001' });
  write(hdlcFrame(bytes('81 02 08')));
  expect(text(await nextFrame())).toContain('81 06 08 7D 5E 7D 5D 7D 31 7D 33 7D D8 00 00 01');
});

test('reports the result of a send and the reply, in either order', async () => {
  const first = attach();
  await first.setUp();
  expect(await first.ask(`82 ${SEND_GET_ID}`)).toMatch(/^82 06 00 00 00 00 05 00 02 00 01 /);
  expect(await first.next()).toMatch(ID_REPLY);
  const second = attach({ order: 'reply-first' });
  await second.setUp();
  expect(await second.ask(`82 ${SEND_GET_ID}`)).toMatch(ID_REPLY);
});

test('hears no reply if its address was given in air order', async () => {
  const { ask, setUp, expectQuiet } = attach();
  await setUp('01 00 00 00 00 00 00 02');
  expect(await ask(`82 ${SEND_GET_ID}`)).toMatch(/^82 06 00 00/);
  await expectQuiet();
});

test('refuses a second send, a missing channel and a frame of 128 bytes; TID 0 gets no result', async () => {
  const { ask, next, setUp } = attach();
  await setUp();
  expect(await ask(`82 03 71 19 00 ${GET_ID}`)).toBe('82 06 00 09');
  expect(await ask(`82 03 71 80 00 ${repeat('00', 128)} 0F`)).toBe('82 06 00 09');
  expect(await ask(`80 ${SEND_GET_ID}`, `83 ${SEND_GET_ID}`)).toBe('83 06 00 04');
  expect(await next()).toMatch(ID_REPLY);
});

test.each([
  [{ loss: 1 }, '11', 0, 0],
  [{ ackLoss: 1 }, '11', 1, 1],
  [{ replyLoss: 1 }, '00', 1, 0],
  [{ repeat: 1 }, '00', 1, 2],
  [{ busy: 1 }, '12', 0, 0],
])('with %o the status is %s, and %i commands and %i replies arrive', async (shares, status, commands, replies) => {
  const { target, ask, next, setUp, expectQuiet } = attach(shares);
  await setUp();
  expect((await ask(`82 ${SEND_GET_ID}`)).slice(0, 11)).toBe(`82 06 00 ${status}`);
  for (let reply = 0; reply < replies; reply++) expect(await next()).toMatch(ID_REPLY);
  await expectQuiet();
  expect(target.log).toHaveLength(commands);
});
