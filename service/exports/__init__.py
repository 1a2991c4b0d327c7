"""Plans and rosters as other systems take them: spreadsheets, calendars and FHIR."""
