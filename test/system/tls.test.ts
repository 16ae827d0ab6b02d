import { once } from 'node:events';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import https from 'node:https';
import net from 'node:net';
import path from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { WebSocket } from 'ws';
import { APP } from '../support/boards.js';
import { FLASH } from '../support/firmware.js';
import { ADMIN, Line } from '../support/line.js';
import {
  atEnd,
  eventually,
  execute,
  gangflash,
  launch,
  MAIN,
  scratchFile,
  scratchFolder,
} from '../support/processes.js';

/** Not the address that the daemon listens on, as is usual for a certificate. */
const NAME = 'line.test';
let first, second, served, line, url;

async function selfSigned() {
  const folder = scratchFolder();
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => path.join(folder, name));
  const how = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${NAME} -addext subjectAltName=DNS:${NAME}`;
  const { code, stderr } = await execute('openssl', [...how.split(' '), '-out', cert, '-keyout', key]);
  expect(code, stderr).toBe(0);
  return { cert, key, trust: { ca: readFileSync(cert), servername: NAME } };
}

function install({ cert, key }) {
  copyFileSync(cert, served.cert);
  copyFileSync(key, served.key);
}

async function ask({ trust }, route, body) {
  const request = https.request(url + route, { ...trust, agent: false, method: body ? 'POST' : 'GET' });
  const [response] = await once(request.end(JSON.stringify(body)), 'response');
  return response.resume();
}

beforeAll(async () => {
  [first, second, served] = await Promise.all([selfSigned(), selfSigned(), selfSigned()]);
  install(first);
  line = new Line({ slots: 1, env: { GANGFLASH_TLS_KEY: served.key } });
  const args = ['--config', line.config, '--data-dir', line.dataDir, '--port', '0', '--tls-cert', served.cert];
  line.daemon = launch(process.execPath, [MAIN, 'serve', ...args], { env: line.env });
  [, url] = await line.daemon.printed(/listening on (https:\S+)/);
  line.url = JSON.parse(readFileSync(path.join(line.dataDir, 'access.json'))).url;
  await line.ready();
});

it('serves HTTPS and WSS with a Secure cookie, and no plain HTTP on that port', async () => {
  const { statusCode, headers } = await ask(first, '/session', { token: ADMIN });
  expect([statusCode, headers['set-cookie']]).toEqual([200, [expect.stringMatching(/HttpOnly.*; Secure$/)]]);
  const socket = new WebSocket(`${url}/api/v1/events?after=0`, {
    ...first.trust,
    headers: { cookie: headers['set-cookie'][0].split(';')[0] },
  });
  expect(JSON.parse((await once(socket, 'message'))[0]).seq).toBe(1);
  socket.terminate();
  await expect(fetch(`${url.replace('https', 'http')}/healthz`)).rejects.toThrow();
});

it('lets the local command line in, though the certificate is private and names another host', async () => {
  const recipe = {
    name: 'r',
    part: 'STM32F103CB',
    images: [{ firmware: scratchFile('app.bin', APP), address: FLASH }],
  };
  expect((await line.cli('recipe', 'push', scratchFile('r.json', JSON.stringify(recipe)))).code).toBe(0);
  const events = await line.listen();
  const [board] = line.seat({});
  expect((await line.cli('run', 'r')).code).toBe(0);
  expect(board.read(FLASH, APP.length)).toEqual(APP);
  await eventually(() => expect(events.map(({ type }) => type)).toContain('job.finished'));
  expect(new URL(line.url).hostname).toBe('127.0.0.1');
  expect((await fetch(`${line.url}/api/v1/me`)).status).toBe(401);

  expect(await line.cli('token', 'list', '--url', url, '--token', ADMIN)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('self-signed'),
  });
});

it('takes a renewed certificate at SIGHUP, and keeps it when the next one is broken', async () => {
  install(second);
  line.daemon.child.kill('SIGHUP');
  await eventually(async () => expect((await ask(second, '/healthz')).statusCode).toBe(200));
  await expect(ask(first, '/healthz')).rejects.toThrow(/certificate/);

  writeFileSync(served.cert, 'half written');
  line.daemon.child.kill('SIGHUP');
  await eventually(() => expect(line.daemon.stderr).toContain('the old TLS certificate stays in use'));
  expect((await ask(second, '/readyz')).statusCode).toBe(200);
});

it('stops although a client never finishes its handshake', async () => {
  const idler = net.connect(new URL(url).port, '127.0.0.1').on('error', () => undefined);
  atEnd(() => idler.destroy());
  await once(idler, 'connect');
  await ask(second, '/healthz');
  expect(await line.daemon.stop()).toBe(0);
});

it.concurrent.each([
  ['without --tls-key', () => ['--tls-cert', first.cert]],
  ['is not the key of', () => ['--tls-cert', first.cert, '--tls-key', second.key]],
  ['is not a certificate', () => ['--tls-cert', first.key, '--tls-key', first.cert]],
  ['addresses of your proxies', () => ['--trust-proxy', 'true']],
])('refuses to start, saying "%s"', async (words, args) => {
  expect(await gangflash('serve', '--port', '0', '--data-dir', scratchFolder(), ...args())).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(words),
  });
});
