// Takes a bare clone to a built dist/, doing only the steps that are out of date. Uses nothing but Node and npm.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

/** Output goes to standard error, because `npm pack --json` and `--json` commands own standard output. */
function run(command, args, env = {}) {
  try {
    execFileSync(command, args, {
      stdio: ['ignore', 2, 2],
      env: { ...process.env, ...env },
      shell: command === 'npm' && process.platform === 'win32',
    });
  } catch (error) {
    process.exit(error.status ?? 1);
  }
}

function installIfIncomplete() {
  const { dependencies, devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
  const names = Object.keys({ ...dependencies, ...devDependencies });
  if (names.every((name) => existsSync(`node_modules/${name}/package.json`))) return;
  console.error('Installing dependencies…');
  // The flags undo what an outer `npm install --global` or `npm pack --dry-run` passes down through the environment.
  const here = ['--global=false', '--location=project', '--prefix=.', '--dry-run=false'];
  run('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund', ...here]);
}

function generateClientIfStale() {
  const stampFile = 'store/generated/.stamp';
  const stamp = createHash('sha256')
    .update(readFileSync('prisma/schema.prisma'))
    .update(readFileSync('node_modules/prisma/package.json'))
    .digest('hex');
  if (existsSync(stampFile) && readFileSync(stampFile, 'utf8') === stamp) return;
  // Naming any existing file as the schema engine stops Prisma from downloading one; `generate` never runs it.
  run(process.execPath, ['node_modules/prisma/build/index.js', 'generate', '--no-hints'], {
    PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
    CHECKPOINT_DISABLE: '1',
  });
  writeFileSync(stampFile, stamp);
}

function buildDashboardIfStale() {
  const stampFile = 'dist/dashboard/.stamp';
  const sources = readdirSync('dashboard', { recursive: true }).filter((name) => /\.\w+$/.test(name));
  const hash = createHash('sha256').update(readFileSync('package-lock.json'));
  for (const name of sources.sort()) hash.update(name).update(readFileSync(`dashboard/${name}`));
  for (const name of ['phases', 'roles']) hash.update(readFileSync(`core/${name}.ts`));
  const stamp = hash.digest('hex');
  if (existsSync(stampFile) && readFileSync(stampFile, 'utf8') === stamp) return;
  run(process.execPath, ['node_modules/vite/bin/vite.js', 'build', 'dashboard'], { NODE_ENV: 'production' });
  writeFileSync(stampFile, stamp);
}

installIfIncomplete();
generateClientIfStale();
buildDashboardIfStale();
run(process.execPath, ['node_modules/typescript/bin/tsc']);
chmodSync('dist/cli/main.js', 0o755);
