import { existsSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { execute, ROOT, scratchFile } from '../support/processes.js';

const SECRETS = { POSTGRES_PASSWORD: 'p1', REDIS_PASSWORD: 'p2', GANGFLASH_ADMIN_TOKEN: 'p3' };
const read = (file) => readFileSync(path.join(ROOT, file), 'utf8');

/** With an empty .env, so that a developer's own is not read. */
const compose = (env) =>
  execute('docker-compose', ['--env-file', scratchFile('env', ''), 'config'], { cwd: ROOT, env });

it.concurrent(
  'the compose file is valid, publishes on loopback only, and checks the health of each service',
  async () => {
    const { code, stdout, stderr } = await compose(SECRETS);
    expect(code, stderr).toBe(0);
    const { services } = parse(stdout);
    expect(Object.keys(services).sort()).toEqual(['postgres', 'redis', 'server', 'worker']);
    for (const { healthcheck, ports = [] } of Object.values(services)) {
      expect(healthcheck.test).toBeDefined();
      for (const port of ports) expect(JSON.stringify(port)).toContain('127.0.0.1');
    }
    const urls = { DATABASE_URL: 'postgresql://gangflash:p1@postgres/gangflash', REDIS_URL: 'redis://:p2@redis' };
    expect(services.server.environment).toMatchObject(urls);
    expect(services.worker.environment).toEqual(urls);
    expect(existsSync(path.join(services.worker.build.context, services.worker.build.dockerfile))).toBe(true);
  },
);

it.concurrent.each(Object.keys(SECRETS))('the compose file has no default for %s', async (name) => {
  const { code, stderr } = await compose({ ...SECRETS, [name]: '' });
  expect([code, stderr]).toEqual([1, expect.stringContaining('set it in .env')]);
});

it.concurrent.each(['server', 'worker'])('systemd accepts the unit of a %s, which lets boards finish', async (name) => {
  const unit = `deploy/gangflash-${name}.service`;
  const { code, stdout, stderr } = await execute('systemd-analyze', ['verify', path.join(ROOT, unit)]);
  // An unknown key is only a warning. Those about the machine's other units are not ours.
  expect([code, `${stdout}${stderr}`.split('\n').filter((line) => line.includes('gangflash'))]).toEqual([0, []]);
  expect(read(unit)).toMatch(/^KillMode=mixed$/m);
});

it('the image is given every folder that is compiled', () => {
  const admitted = read('.dockerignore').split('\n');
  for (const folder of JSON.parse(read('tsconfig.json')).include) expect(admitted).toContain(`!${folder}`);
});
