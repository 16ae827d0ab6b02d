import path from 'node:path';
import type { Command } from 'commander';
import { createLogger } from '../../core/log.js';
import { startDaemon } from '../support/daemon.js';
import { exposureOf, renewTlsOnHangUp, withExposureOptions, type ExposureOptions } from '../support/exposure.js';
import { readCustomParts, readStation } from '../support/files.js';
import { localAccessFile } from '../support/local-access.js';
import { dataDirOption, leaseOption, logLevelOption, partsOption } from '../support/options.js';
import { print } from '../support/output.js';
import { stopRequested } from '../support/signals.js';
import { servicesFromEnvironment } from '../support/storage.js';

interface Options extends ExposureOptions {
  config?: string;
  parts?: string;
  dataDir: string;
  lease: number;
  logLevel: string;
}

export function register(program: Command): void {
  withExposureOptions(program.command('serve'))
    .description('run the daemon: database, API, and the slots of a station file')
    .option('--config <file>', 'the station file; without one, only the API is served')
    .addOption(dataDirOption())
    .addOption(partsOption())
    .addOption(leaseOption())
    .addOption(logLevelOption('info'))
    .action(async ({ config, parts, lease, logLevel, ...options }: Options) => {
      const station = config === undefined ? undefined : await readStation(config);
      const customParts = await readCustomParts(parts, config);
      const dataDir = path.resolve(options.dataDir);
      const log = createLogger(logLevel);
      const stopped = stopRequested();
      const starting = startDaemon({
        ...servicesFromEnvironment(),
        ...(await exposureOf(options, log)),
        dataDir,
        station,
        customParts,
        leaseSeconds: lease,
        log,
      });
      renewTlsOnHangUp(options, starting, log);
      const daemon = await starting;
      print(`Gangflash is listening on ${daemon.url}\nAn administrator's token is in ${localAccessFile(dataDir)}`);
      await stopped;
      log.info('stopping once the running boards have finished');
      await daemon.stop();
    });
}
