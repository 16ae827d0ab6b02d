import path from 'node:path';
import type { Command } from 'commander';
import { checkDisk } from '../doctor/disk.js';
import type { Finding } from '../doctor/finding.js';
import { checkPorts } from '../doctor/ports.js';
import { checkDatabaseAndClock, checkRedis } from '../doctor/services.js';
import { readStation } from '../support/files.js';
import { dataDirOption, jsonOption } from '../support/options.js';
import { show, type JsonOption } from '../support/output.js';
import { servicesFromEnvironment } from '../support/storage.js';

function describe({ check, status, message, remedy }: Finding): string {
  const head = `${(status === 'failed' ? 'FAILED' : status).padEnd(9)}${check.padEnd(15)}`;
  return `${head}${message}${remedy ? `\n${' '.repeat(head.length)}${remedy}` : ''}`;
}

export function register(program: Command): void {
  program
    .command('doctor')
    .description("check this machine's ports, database, disk and clock; it changes nothing and opens no port")
    .option('--config <file>', 'the station file; without one, the ports that are plugged in are checked')
    .addOption(dataDirOption())
    .addOption(jsonOption())
    .action(async (options: JsonOption & { config?: string; dataDir: string }) => {
      const station = options.config === undefined ? undefined : await readStation(options.config);
      const dataDir = path.resolve(options.dataDir);
      const { databaseUrl, redisUrl } = servicesFromEnvironment();
      const checks = (
        await Promise.all([
          checkPorts(station),
          checkDatabaseAndClock(databaseUrl, dataDir),
          checkRedis(redisUrl),
          checkDisk(dataDir),
        ])
      ).flat();
      const ok = checks.every(({ status }) => status !== 'failed');
      show(options, { ok, checks }, () => checks.map(describe).join('\n'));
      if (!ok) process.exitCode = 1;
    });
}
