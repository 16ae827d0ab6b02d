import { chmodSync, copyFileSync, cpSync, mkdirSync, readdirSync } from 'node:fs';
import path from 'node:path';
import { expect, it, vi } from 'vitest';
import { execute, launch, ROOT, scratchFile, scratchFolder } from '../support/processes.js';

vi.setConfig({ testTimeout: 400_000 });

const QUIET = ['--no-audit', '--no-fund', '--prefer-offline'];

async function succeed(cwd, command, ...args) {
  const { code, stdout, stderr } = await execute(command, args, { cwd });
  expect(code, stderr).toBe(0);
  return stdout;
}

/** The tree as it stands, committed or not, with nothing installed or built. */
async function bareCopy() {
  const folder = scratchFolder();
  for (const file of (await succeed(ROOT, 'git', 'ls-files', '-co', '--exclude-standard')).trim().split('\n')) {
    cpSync(path.join(ROOT, file), path.join(folder, file));
  }
  return folder;
}

async function expectDemo(command, args, options) {
  const demo = launch(command, [...args, '--port', '0'], { ...options, detached: true });
  await demo.printed(/keeps serving/);
  expect(demo.stdout).toMatch(/21 of 24 passed[^]*First-pass yield: 91.3%/);
  // As Ctrl-C does: to the whole group.
  process.kill(-demo.child.pid, 'SIGINT');
  await demo.closed;
}

it('`npm run demo` works on a bare clone; the tarball packed there works for a user who is not root', async () => {
  const clone = await bareCopy();
  await expectDemo('npm', ['run', 'demo', '--'], { cwd: clone });

  const prefix = scratchFolder();
  await succeed(clone, 'npm', 'pack', '--pack-destination', prefix);
  await succeed(
    prefix,
    'npm',
    'install',
    '--global',
    '--prefix',
    prefix,
    '--ignore-scripts',
    ...QUIET,
    path.join(prefix, readdirSync(prefix)[0]),
  );
  // Node itself may live where another user cannot reach it.
  copyFileSync(process.execPath, path.join(prefix, 'bin/node'));
  chmodSync(prefix, 0o755);
  const user = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
  await expectDemo(path.join(prefix, 'bin/gangflash'), ['demo'], {
    cwd: prefix,
    ...user,
    env: { PATH: `${prefix}/bin:/usr/bin:/bin`, HOME: '/nonexistent' },
  });
});

it('installs from a git URL', async () => {
  const repository = await bareCopy();
  await succeed(
    repository,
    'sh',
    '-c',
    'git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm test',
  );
  const project = path.join(scratchFolder(), 'project');
  mkdirSync(project);
  scratchFile('package.json', '{}', project);
  await succeed(project, 'npm', 'install', ...QUIET, `git+file://${repository}`);
  await expectDemo(path.join(project, 'node_modules/.bin/gangflash'), ['demo'], { cwd: project });
});
