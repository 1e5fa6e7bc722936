// Compares the built package's public API with the reports in api/. `--update` rewrites them.
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { join } from 'node:path';
import { checkout } from './shell.js';

const update = process.argv.includes('--update');
const reports = {
  index: 'nestjs-spring-scopes',
  redis: 'nestjs-spring-scopes-redis',
  'transactions/index': 'nestjs-spring-scopes-transactions',
  'transactions/typeorm': 'nestjs-spring-scopes-typeorm',
  'transactions/prisma': 'nestjs-spring-scopes-prisma',
  'transactions/drizzle': 'nestjs-spring-scopes-drizzle',
};
const error = { logLevel: 'error', addToApiReportFile: false };
const none = { logLevel: 'none', addToApiReportFile: false };

function configFor(entry, reportFileName) {
  const declarations = join(checkout, `dist/esm/${entry}.d.ts`);
  return ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(checkout, 'package.json'),
    configObject: {
      projectFolder: checkout,
      mainEntryPointFilePath: declarations,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: { module: 'nodenext', target: 'ES2023', types: ['node'], strict: true },
          files: [declarations],
        },
      },
      apiReport: {
        enabled: true,
        reportFileName,
        reportFolder: join(checkout, 'api'),
        reportTempFolder: join(checkout, '.cache/api'),
        // A type that a public signature mentions is part of the API, exported or not.
        includeForgottenExports: true,
      },
      messages: {
        compilerMessageReporting: { default: error },
        extractorMessageReporting: {
          default: error,
          'ae-undocumented': error,
          'ae-missing-release-tag': none,
          'ae-forgotten-export': none,
          // It cannot follow a reference from one entry point to the other.
          'ae-unresolved-inheritdoc-reference': none,
        },
        tsdocMessageReporting: { default: none },
      },
    },
  });
}

/** Every export needs a doc comment. A member without one is only marked in the report. */
function excuseMembers(message) {
  if (message.messageId === 'ae-undocumented' && message.sourceFileColumn > 1)
    message.logLevel = 'none';
}

for (const [entry, report] of Object.entries(reports)) {
  const { succeeded, apiReportChanged } = Extractor.invoke(configFor(entry, report), {
    localBuild: update,
    messageCallback: excuseMembers,
    printApiReportDiff: !update,
  });
  if (apiReportChanged && !update) {
    console.error('The public API has changed. If that is meant, run `npm run api:update`.');
  }
  console.log(`api/${report}.api.md: ${succeeded ? 'up to date' : 'failed'}`);
  if (!succeeded) process.exitCode = 1;
}
