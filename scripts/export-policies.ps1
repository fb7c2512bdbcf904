<#
.SYNOPSIS
Saves a tenant's Conditional Access policies, plans, locations, strengths and names as one file for Condgate.
.EXAMPLE
Connect-MgGraph -Scopes Policy.Read.All, Directory.Read.All
./export-policies.ps1 policies/tenant.json
#>
param([string] $Path = 'policies/tenant.json')
$ErrorActionPreference = 'Stop'

function Read-Graph([string] $Uri, [hashtable] $Request = @{}) {
    while ($Uri) {
        # A tenant has one request a second for Conditional Access.
        if ($Uri -match 'conditionalAccess') { Start-Sleep -Seconds 1 }
        $page = Invoke-MgGraphRequest -Uri $Uri -Headers @{ Prefer = 'include-unknown-enum-members' } @Request
        if ($null -eq $page.value) { throw "Graph's answer to $Uri holds no list." }
        $page.value
        $Uri = $page['@odata.nextLink']
    }
}

# v1.0 leaves out whole policies, and has no plans.
$access = 'beta/identity/conditionalAccess'
$policies = @(Read-Graph "$access/policies")
$plans = @()
try { $plans = @(Read-Graph "$access/plans") } catch {
    if ([int] $_.Exception.Response.StatusCode -eq 403) { throw 'Reading policy plans needs the role Conditional Access Administrator.' }
    if ([int] $_.Exception.Response.StatusCode -notin 400, 404) { throw }
    Write-Warning 'The tenant is taken to have no policy plans.'
}
foreach ($plan in $plans) { $plan['rules'] = @(Read-Graph "$access/plans/$($plan.id)/rules") }
$locations = @(Read-Graph "$access/namedLocations")
$strengths = @(Read-Graph 'v1.0/policies/authenticationStrengthPolicies')

$text = ConvertTo-Json -Depth 20 -InputObject ($policies + $plans)
$ids = @([regex]::Matches($text, '[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}').Value | Sort-Object -Unique)
$objects = @(Read-Graph 'v1.0/servicePrincipals?$select=id,appId,displayName' | Where-Object { $_.appId -in $ids -or $_.id -in $ids })
for ($first = 0; $first -lt $ids.Count; $first += 1000) {
    $body = ConvertTo-Json @{ ids = @($ids | Select-Object -Skip $first -First 1000); types = @('user', 'group') }
    $objects += @(Read-Graph 'v1.0/directoryObjects/getByIds' @{ Method = 'POST'; Body = $body; ContentType = 'application/json' })
}
$names = @($objects | ForEach-Object {
    $object = $_; $name = [ordered] @{}
    '@odata.type', 'id', 'appId', 'displayName', 'userPrincipalName' | Where-Object { $object[$_] } | ForEach-Object { $name[$_] = $object[$_] }
    $name
})
$settings = @{ condgate = @{ noTrustedLocations = -not ($locations | Where-Object { $_.isTrusted }) } }

# Nothing is written until all has been read.
$all = ConvertTo-Json -Depth 20 -InputObject ($policies + $plans + $locations + $strengths + $names + $settings)
New-Item -ItemType File -Force -Path $Path -Value $all | Out-Null
Write-Host "Saved $($policies.Count) policies and $($plans.Count) plans in $Path."
