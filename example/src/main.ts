import { Logger } from '@nestjs/common';
import { settingsFromEnvironment } from './settings.js';
import { startShop } from './shop.js';

const shop = await startShop(settingsFromEnvironment());
shop.enableShutdownHooks();
Logger.log(`Swagger UI is at ${await shop.getUrl()}/docs`, 'Shop');
