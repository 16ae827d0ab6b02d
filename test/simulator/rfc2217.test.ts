import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { Board, SimulatedRfc2217Port, type SocketOptions } from '../../simulator/index.js';
import { bytes, text } from './host.js';

const sub = (hex: string) => `FF FA 2C ${hex} FF F0`;
const OFFER = 'FF FB 00 FF FD 00 FF FB 2C';
const AGREEMENT = 'FF FD 00 FF FB 00 FF FD 2C';

async function openPort(options?: SocketOptions) {
  const port = await SimulatedRfc2217Port.open(options);
  onTestFinished(() => port.close());
  port.insert(new Board({ part: 'STM32F103CB', timeScale: 0 }));
  return port;
}

function client({ host, port }: SimulatedRfc2217Port) {
  const socket = connect({ host, port, noDelay: true });
  onTestFinished(() => void socket.destroy());
  const heard: number[] = [];
  socket.on('data', (chunk: Buffer) => heard.push(...chunk));
  const exchange = async (sent: string, answer: string) => {
    socket.write(bytes(sent));
    while (heard.length < bytes(answer).length) await once(socket, 'data');
    expect(text(Buffer.from(heard.splice(0)))).toBe(answer);
  };
  return { socket, exchange };
}

test('settings count only once the option is agreed, and answers hold the value in force', async () => {
  const { exchange } = client(await openPort());
  await exchange(`${sub('01 00 01 C2 00')} FF FD 01 ${OFFER} ${OFFER}`, `FF FC 01 ${AGREEMENT}`);
  await exchange(sub('01 00 00 00 00'), sub('65 00 00 25 80'));
  await exchange(sub('01 00 01 C2 FF FF'), sub('65 00 01 C2 FF FF'));
  await exchange(`${sub('02 09')} ${sub('04 02')}`, `${sub('66 08')} ${sub('68 02')}`);
  await exchange(`${sub('05 03')} ${sub('0C 03')}`, `${sub('69 01')} ${sub('70 03')}`);
});

test('the lines start the bootloader, which needs the right parity, and FF is doubled', async () => {
  const port = await openPort({ wiring: { reset: 'dtr', boot: 'rts' } });
  const { exchange } = client(port);
  await exchange(OFFER, AGREEMENT);
  expect(port.board!.state).toBe('crashed');
  for (const value of ['0B', '08', '09']) await exchange(sub(`05 ${value}`), sub(`69 ${value}`));
  await exchange(`7F ${sub('03 03')}`, sub('67 03'));
  await exchange('7F 11 EE 08 00 00 00 08 00 FF FF', '79 79 79 79 FF FF');
});

test('outside binary mode a CR is padded, as the echo shows', async () => {
  const { exchange } = client(await openPort({ echo: true }));
  await exchange('0D 00 41', '0D 00 41');
  await exchange(OFFER, AGREEMENT);
  await exchange('0D 41', '0D 41');
});

test('one client is served at a time', async () => {
  const port = await openPort();
  const first = client(port);
  await first.exchange(OFFER, AGREEMENT);
  await once(client(port).socket, 'close');
  first.socket.destroy();
  const next = client(port);
  await next.exchange(OFFER, AGREEMENT);
  await Promise.all([port.close(), once(next.socket, 'close')]);
});
